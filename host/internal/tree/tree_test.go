package tree

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/textfile"
)

func parseAs(name string, f textfile.File) (err error) {
	switch name {
	case Accounts:
		_, err = ParseAccounts(f)
	case FSConfig:
		_, err = ParseFSConfig(f)
	default:
		err = checkMarker(f)
	}
	return err
}

func TestMistakesNameTheirLine(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{Marker, "# nothing", `f: error: the line "seinit-overlay 1" is missing`},
		{Marker, "seinit-overlay 2", "f:1: error: this release"},
		{Accounts, "web 200", "f:1: error: expected"},
		{Accounts, "user a:b 200", "cannot be a name"},
		{Accounts, "user a 4294967295", "is not the number"},
		{Accounts, "user a 0", "every system has root"},
		{Accounts, "group log 200", "every system has log"},
		{Accounts, "user a 200 home=/a:b", `"home=/a:b": expected`},
		{Accounts, "user a 200\nuser b 200", "f:2: error: user b 200: line 1"},
		{Accounts, "group a 200\nuser a 201", "brings a group of its own"},
		{FSConfig, "/a root 0644", "f:1: error: expected"},
		{FSConfig, "/a root root 0648", "is not a mode"},
		{FSConfig, "/a root root 10644", "is not a mode"},
		{FSConfig, "/**/a root root 644", "is not a pattern"},
		{FSConfig, "/a[ root root 644", "is not a pattern"},
		{FSConfig, "/a root root 644 NET_RAW,FLY", `unknown capability "FLY"`},
		{FSConfig, "/a root root 644 13", `unknown capability "13"`},
	} {
		err := parseAs(c.name, textfile.File{Name: "f", Text: c.text + "\n"})
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %q: got %v, want %q", c.name, c.text, err, c.want)
		}
	}
}

func TestCapabilitiesByNameOrMask(t *testing.T) {
	for _, word := range []string{"NET_RAW,SYSLOG", "cap_syslog,cap_net_raw", "capabilities=0x400002000"} {
		rule, err := parseFileRule([]string{"a", "0", "0", "755", word})
		if err != nil || rule.Capabilities != 1<<13|1<<34 || rule.Pattern != "/a" {
			t.Errorf("%s: got %+v, %v", word, rule, err)
		}
	}
}

func FuzzFiles(f *testing.F) {
	f.Add("user a 200 group=b groups=c,d home=/a shell=/bin/sh\ngroup b 200\n")
	f.Add("/a/*/** a b 0640\nb/ 0 0 4755 NET_RAW\n")
	f.Fuzz(func(t *testing.T, text string) {
		file, err := textfile.Decode("f", []byte(text))
		if err != nil {
			return
		}
		_, _ = parseAs(Marker, file), parseAs(FSConfig, file)
		accounts, _ := ParseAccounts(file)
		for _, a := range accounts {
			if a.ID == 0 || strings.ContainsAny(a.Name+a.Home+a.Shell, ":\n") {
				t.Errorf("%+v would forge a line of passwd", a)
			}
		}
	})
}
