package kmod

import (
	"errors"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/textfile"
)

const sample = `kernel/net-drv.ko: kernel/ring.ko kernel/core.ko
kernel/ring.ko: kernel/core.ko
kernel/core.ko:
crc.ko:
extra.ko:
banned.ko:
user.ko: broken.ko
a.ko: b.ko
b.ko: a.ko
softdep net_drv pre: absent crypto-crc post: extra
options net_drv queues=2
alias crypto-crc crc
alias of:N*T*Cacme,n[0-9]* net_drv
alias of:* banned
blocklist banned
`

// fake returns an index that records what it would load.
func fake(text string) (*Index, *[]string, textfile.Problems) {
	x, problems := open("/m")
	var loads []string
	x.isLoaded = func(string) bool { return false }
	x.insert = func(path, params string, _ bool) error {
		if filepath.Base(path) == "broken.ko" {
			return errors.New("it is broken")
		}
		loads = append(loads, strings.TrimSpace(strings.TrimPrefix(path, "/m/")+" "+params))
		return nil
	}
	x.parse(textfile.File{Name: "index", Text: text}, &problems)
	return x, &loads, problems
}

const netOrder = "kernel/core.ko, kernel/ring.ko, crc.ko, kernel/net-drv.ko queues=2, extra.ko"

func TestAListIsLoadedInDependencyOrder(t *testing.T) {
	x, loads, problems := fake(sample)
	x.loadList(textfile.File{Name: "list", Text: "net_drv\ncore.ko\nuser\nnosuch\nown.ko x=1\na\n"}, &problems)
	if got, want := strings.Join(*loads, ", "), netOrder+", own.ko x=1, b.ko, a.ko"; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
	want := "list:3: error: it is broken\nlist:4: error: /m/modules.dep has no module nosuch"
	if problems.Error() != want {
		t.Error(problems)
	}
}

func TestAListLeavesOutWhatIsLoaded(t *testing.T) {
	x, loads, problems := fake(sample)
	x.isLoaded = func(name string) bool { return name == "ring" || name == "core" }
	x.loadList(textfile.File{Name: "list", Text: "kernel/core.ko\nnet_drv\n"}, &problems)
	got, want := strings.Join(*loads, ", "), "crc.ko, kernel/net-drv.ko queues=2, extra.ko"
	if got != want || problems.Err() != nil {
		t.Errorf("got %s, %v\nwant %s", got, problems.Err(), want)
	}
}

func TestAnAliasLoadsWhatIsNotLoaded(t *testing.T) {
	x, loads, _ := fake(sample)
	for _, loaded := range []bool{false, true, false} {
		*loads, x.isLoaded = nil, func(string) bool { return loaded }
		err := errors.Join(x.LoadAlias("of:Na/bTCacme,n1"), x.LoadAlias("of:NaTCacme,nx"))
		got := strings.Join(*loads, ", ")
		if err != nil || got != map[bool]string{false: netOrder}[loaded] || x.Useful() == loaded {
			t.Errorf("loaded %t: %s, %v", loaded, got, err)
		}
	}
}

func FuzzIndex(f *testing.F) {
	f.Add(sample, "of:NaTCacme,n1")
	f.Fuzz(func(t *testing.T, text, alias string) {
		x, loads, _ := fake(text)
		_ = x.LoadAlias(alias)
		if len(*loads) > len(x.modules) {
			t.Errorf("a module was loaded twice: %q", *loads)
		}
	})
}
