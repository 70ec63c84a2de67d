package rc

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/textfile"
)

// load takes files by path, and properties by name.
func load(system map[string]string) (*Config, textfile.Problems) {
	dirs := map[string][]string{}
	for path := range system {
		dirs[filepath.Dir(path)] = append(dirs[filepath.Dir(path)], filepath.Base(path))
	}
	return Load(Source{
		Read: func(path string) (textfile.File, error) {
			if text, ok := system[path]; ok {
				return textfile.Decode(path, []byte(text))
			}
			return textfile.File{}, fs.ErrNotExist
		},
		List: func(dir string) ([]string, error) {
			if dirs[dir] == nil {
				return nil, fs.ErrNotExist
			}
			return dirs[dir], nil
		},
		Property: func(name string) string { return system[name] },
	})
}

func TestLoad(t *testing.T) {
	type system = map[string]string
	for name, c := range map[string]struct {
		system
		events, problems string
	}{
		"imports follow the end of their file": {system{
			"/init.rc": "import /${hw}.rc\nimport d\non first", "hw": "é, b",
			"/é, b.rc": "import /c.rc\non b", "/c.rc": "on c", "/d/2": "on d2", "/d/1": "on d1",
		}, "first b c d1 d2", ""},
		"only rc files of a folder, by name": {system{
			"/init.rc": "", "/system/etc/init/z.rc": "on z", "/system/etc/init/a.rc": "on a",
			"/system/etc/init/a.rc~": "on no",
		}, "a z", ""},
		"partitions in Android's order": {system{
			"/init.rc": "on main", "/product/etc/init/a.rc": "on product", "/odm/etc/init/a.rc": "on odm",
			"/vendor/etc/init/a.rc": "on vendor", "/system_ext/etc/init/a.rc": "on ext",
			"/system/etc/init/a.rc": "on system", "/vendor/etc/init/hw/a.rc": "on no",
		}, "main system ext vendor odm product", ""},
		"a partition's file that is imported is read once": {system{
			"/init.rc": "import /vendor/etc/init/a.rc", "/vendor/etc/init/a.rc": "on vendor",
			"/system/etc/init/a.rc": "on system",
		}, "vendor system", ""},
		"the main file of Android 11":    {system{SystemMainFile: "on hw"}, "hw", ""},
		"the main file in the root wins": {system{SystemMainFile: "on no", MainFile: "on root"}, "root", ""},
		"no main file": {
			system{"/system/etc/init/a.rc": "on a"}, "a", "/init.rc: error: file does not exist",
		},
		"ro.boot.init_rc": {system{
			"/init.rc": "on no", "/x.rc": "on x", "/system/etc/init/a.rc": "on no", "ro.boot.init_rc": "/x.rc",
		}, "x", ""},
		"a cycle": {
			system{"/init.rc": "import /a\non i", "/a": "on a\nimport /init.rc"},
			"i a", "/a:2: error: import cycle: /init.rc -> /a -> /init.rc",
		},
		"a second import": {
			system{"/init.rc": "import /a\nimport /a", "/a": "on a"},
			"a", "/init.rc:2: warning: /a was already read; this import is ignored",
		},
		"a missing import": {
			system{"/init.rc": "import /a\non i"}, "i", "/init.rc:1: warning: cannot import /a: it does not exist",
		},
		"a second service of one name": {
			system{"/init.rc": "service s /a\nservice s /b"},
			"", "/init.rc:2: error: service s is already defined at /init.rc:1; add the option override to replace it",
		},
	} {
		t.Run(name, func(t *testing.T) {
			config, problems := load(c.system)
			var events []string
			for _, a := range config.Actions {
				events = append(events, a.Event)
			}
			if got := strings.Join(events, " "); got != c.events || problems.Error() != c.problems {
				t.Errorf("got  %q, %q\nwant %q, %q", got, problems.Error(), c.events, c.problems)
			}
		})
	}
}

func TestOverride(t *testing.T) {
	config, problems := load(map[string]string{"/init.rc": "service s /a\nservice s /b\noverride"})
	if len(problems) > 0 || len(config.Services) != 1 || config.Services[0].Args[0] != "/b" {
		t.Errorf("%v, %+v", problems, config.Services)
	}
}

func TestLimits(t *testing.T) {
	deep, wide := map[string]string{"/init.rc": "import /0"}, map[string]string{"/init.rc": ""}
	for i := range maxFiles {
		deep[fmt.Sprint("/", i)] = fmt.Sprint("import /", i+1)
		wide[fmt.Sprintf("/system/etc/init/%d.rc", i)] = ""
	}
	var services strings.Builder
	for i := range maxServices + 1 {
		fmt.Fprintf(&services, "service s%d /s\n", i)
	}
	for want, system := range map[string]map[string]string{
		"deeper than the limit of 32": deep,
		"limit of 4096 files":         wide,
		"limit of 10000 services":     {"/init.rc": services.String()},
		"limit of 200000 commands":    {"/init.rc": "on a\n" + strings.Repeat("start a\n", maxCommands+1)},
		"limit of 4096 words":         {"/init.rc": "service s /s" + strings.Repeat(" a", maxWords)},
		"at most 256 times":           {"/init.rc": "service s /s\n" + strings.Repeat("setenv A b\n", maxRepeats+1)},
	} {
		if _, problems := load(system); len(problems) != 1 || !strings.Contains(problems[0].Message, want) {
			t.Errorf("got %.300s, want %q", problems.Error(), want)
		}
	}
}

func TestGroupWritableFileIsRefusedWithItsMode(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.rc")
	if err := os.WriteFile(path, nil, 0o600); err != nil || os.Chmod(path, 0o664) != nil {
		t.Fatal("cannot make the file", err)
	}
	_, problems := Load(System(func(string) string { return path }))
	if problems.Err() == nil || !strings.Contains(problems.Error(), "mode 0664") {
		t.Errorf("got %v", problems)
	}
}

func BenchmarkTenTimesTheCorpus(b *testing.B) {
	text, err := textfile.Read(corpus.Path(b, "android-15/init.rc"))
	if err != nil {
		b.Fatal(err)
	}
	parse := func(copies int) func() time.Duration {
		f := textfile.File{Name: "f", Text: strings.Repeat(text.Text, copies)}
		return func() time.Duration {
			start := time.Now()
			for range 100 / copies {
				if _, problems := Parse(f, unset); problems.Err() != nil {
					b.Fatal(problems)
				}
			}
			return time.Since(start) / time.Duration(100/copies)
		}
	}
	large, small := ratio.Alternate(7, parse(10), parse(1))
	ratio.Report(b, ratio.Result{
		Work: "Parsing ten times Android 15's init.rc", Peer: "the file once",
		Unit: "ns", Ours: large, Theirs: small, AtMost: 12,
	})
}
