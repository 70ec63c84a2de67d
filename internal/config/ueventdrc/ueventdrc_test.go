package ueventdrc

import (
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/textfile"
)

const sample = `# note
/dev/tty* 0660 root "a b"
/sys/devices/*/leds brightness 664 system system no_fnm_pathname
subsystem sound
    devname uevent_devpath
    dirname /dev/snd/
driver x
firmware_directories /a/ /b
external_firmware_handler /devices/x system /bin/h
uevent_socket_rcvbuf_size 16M
modalias_handling enabled
`

func parse(text string) (*Config, textfile.Problems) {
	f, _ := textfile.Decode("u.rc", []byte(text)) // what is not text counts as empty
	return Parse(f)
}

func TestParse(t *testing.T) {
	at := func(line int) textfile.Pos { return textfile.Pos{File: "u.rc", Line: line} }
	want := &Config{
		Files: []string{"u.rc"},
		Nodes: []Rule{{at(2), Pattern{text: "/dev/tty*"}, "", 0o660, "root", "a b"}},
		Attributes: []Rule{
			{at(3), Pattern{"/sys/devices/*/leds", true}, "brightness", 0o664, "system", "system"},
		},
		Subsystems:       map[string]Section{"sound": {at(4), FromDevpath, "/dev/snd"}},
		Drivers:          map[string]Section{"x": {at(7), FromDevname, "/dev"}},
		FirmwareDirs:     []string{"/a", "/b"},
		FirmwareHandlers: []FirmwareHandler{{at(9), Literal("/devices/x"), "system", "root", "/bin/h"}},
		ReceiveBuffer:    16 << 20,
		Modalias:         true,
	}
	windows := strings.ReplaceAll(sample, "\n", " \r\n")
	for i, text := range []string{
		sample, "\ufeff" + strings.TrimSpace(windows),
		"\xfe\xff\x00" + strings.Join(strings.Split(windows, ""), "\x00"),
		strings.NewReplacer("note", "设备 caf\xe9", "    ", "\t").Replace(sample),
	} {
		got, problems := parse(text)
		if diff := cmp.Diff(want, got, cmp.AllowUnexported(Pattern{})); diff != "" || problems != nil {
			t.Errorf("variant %d: %v\n%s", i, problems, diff)
		}
	}
}

func TestBadLines(t *testing.T) {
	for text, want := range map[string]string{
		"/dev/a 0660 root":                       "1: error: want MODE USER GROUP",
		"/dev/a 0669 root root":                  `1: error: mode "0669"`,
		"/dev/a 0660 root root exakt":            "1: error: want MODE USER GROUP",
		"/dev/*[a 0660 root root":                "1: error: /dev/*[a: syntax error",
		"/dev/a 0660 root “root”":                "1: error: curly quote",
		"/sys/a 0660 root root":                  "1: error: want /sys/PATH ATTRIBUTE",
		"/sys/a ../b 0660 root root":             `1: error: attribute "../b" is not inside`,
		"/data/a 0660 root root":                 "1: warning: /data/a is in neither",
		"dirname /dev/a":                         "1: error: dirname belongs in a subsystem",
		"subsystem a\ndirname /dev/../etc":       `2: error: dirname "/dev/../etc" is not /dev`,
		"subsystem a\nsubsystem a\ndirname /dev": "2: error: subsystem a is already defined at u.rc:1",
		"uevent_socket_rcvbuf_size 2G":           "1: error: want a size",
		"modalias_handling on":                   "1: error: want enabled or disabled",
		"parallel_restorecon enabled":            "1: note: parallel_restorecon is skipped",
		"frobnicate":                             `1: error: unknown keyword "frobnicate"`,
	} {
		config, problems := parse(text + "\n/dev/ok 0600 root root")
		if len(config.Nodes) != 1 || len(problems) != 1 || !strings.HasPrefix(problems.Error(), "u.rc:"+want) {
			t.Errorf("%q: %d rules and %v", text, len(config.Nodes), problems)
		}
	}
}

func load(read func(name string) (string, bool)) (*Config, textfile.Problems) {
	return Load(rc.Source{
		Property: func(name string) string { return map[string]string{"ro.hardware": "hw"}[name] },
		List: func(dir string) ([]string, error) {
			if dir == "/d" {
				return []string{"2", "1"}, nil
			}
			return nil, fs.ErrNotExist
		},
		Read: func(name string) (textfile.File, error) {
			if text, ok := read(name); ok {
				return textfile.Decode(name, []byte(text))
			}
			return textfile.File{}, fs.ErrNotExist
		},
	})
}

func TestImports(t *testing.T) {
	files := map[string]string{
		"/ueventd.rc": "import /${ro.hardware}\nimport /d\nimport /absent", "/hw": "import /ueventd.rc",
		"/d/1": "", "/d/2": "", "/ueventd.hw.rc": "",
	}
	config, problems := load(func(name string) (string, bool) { text, ok := files[name]; return text, ok })
	want := "/hw:1: error: import cycle: /ueventd.rc -> /hw -> /ueventd.rc\n" +
		"/ueventd.rc:3: warning: cannot import /absent: it does not exist"
	if !slices.Equal(config.Files, []string{"/ueventd.rc", "/hw", "/d/1", "/d/2", "/ueventd.hw.rc"}) ||
		problems.Error() != want {
		t.Error(config.Files, problems)
	}
}

func TestPartitionsAreReadInAndroidsOrder(t *testing.T) {
	want := []string{
		"/ueventd.rc", "/system/etc/ueventd.rc", "/vendor/etc/ueventd.rc", "/odm/etc/ueventd.rc",
		"/vendor/ueventd.rc", "/odm/ueventd.rc", "/ueventd.hw.rc",
	}
	for _, system := range []string{"", "import /vendor/etc/ueventd.rc\nimport /odm/etc/ueventd.rc"} {
		files := map[string]string{"/system/etc/ueventd.rc": system}
		config, problems := load(func(name string) (string, bool) { return files[name], true })
		if !slices.Equal(config.Files, want) || len(problems) > 0 {
			t.Errorf("with %q: %v, %v", system, config.Files, problems)
		}
	}
}

func TestLimits(t *testing.T) {
	var wide strings.Builder
	for i := range maxFiles + 1 {
		fmt.Fprintf(&wide, "import /%d\n", i)
	}
	for want, read := range map[string]func(string) string{
		"deeper than the limit of 32": func(name string) string { return "import " + name + "x" },
		"limit of 256 files": func(name string) string {
			return map[string]string{"/ueventd.rc": wide.String()}[name]
		},
		"limit of 100000 rules": func(string) string { return strings.Repeat("/dev/a 0 a a\n", maxRules/2+1) },
	} {
		_, problems := load(func(name string) (string, bool) { return read(name), true })
		if !strings.Contains(problems.Error(), want) {
			t.Errorf("want %q, got %v", want, problems)
		}
	}
}

func TestMatch(t *testing.T) {
	for _, c := range []struct {
		pattern      string
		crossesSlash bool
		yes, no      string
	}{
		{"/dev/a", false, "/dev/a", "/dev/ab"},
		{"/dev/a?", false, "/dev/a?", "/dev/ab"},
		{"/dev/a*", false, "/dev/ab/c", "/dev/b"},
		{"/dev/*/c", false, "/dev/a/c", "/dev/a/b/c"},
		{"/dev/*/c", true, "/dev/a/b/c", "/dev/c"},
		{"/dev/*[!0-3]", false, "/dev/a4", "/dev/a3"},
	} {
		if p, err := newPattern(c.pattern, c.crossesSlash); err != nil || !p.Match(c.yes) || p.Match(c.no) {
			t.Errorf("%+v: %v", c, err)
		}
	}
}

func drawPath(t *rapid.T, pieces ...string) string {
	name := rapid.Custom(func(t *rapid.T) string {
		return strings.Join(rapid.SliceOfN(rapid.SampledFrom(pieces), 1, 2).Draw(t, ""), "")
	})
	return "/sys/" + strings.Join(rapid.SliceOfN(name, 1, 3).Draw(t, "names"), "/")
}

func drawPattern(t *rapid.T) Pattern {
	p, _ := newPattern(drawPath(t, "a", "*", "*", "?", "[ab]"), rapid.Bool().Draw(t, "crosses")) // all are well formed
	return p
}

func TestAPrunedWalkMissesNothing(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		p := drawPattern(t)
		for range 20 {
			name := drawPath(t, "a", "b")
			for dir := path.Dir(name); p.Match(name) && dir != "/"; dir = path.Dir(dir) {
				if !p.MayMatchBelow(dir) || !strings.HasPrefix(name, p.Dir()+"/") {
					t.Fatalf("%+v matches %s, but a walk would not get past %s", p, name, dir)
				}
			}
		}
	})
	if p := (Pattern{text: "/sys/a*/b"}); p.MayMatchBelow("/sys/c") || p.MayMatchBelow("/sys/a1/b") {
		t.Error("nothing is pruned")
	}
}

func TestHiddenRules(t *testing.T) {
	config, _ := parse("/dev/ttyS0 0 a a\n/dev/b* 0 a a\n/dev/b1 0 a a\n/dev/tty*1 0 a a\n/dev/tty* 0 a a\n" +
		"/dev/b1 0 a a")
	var got []string
	HiddenRules(config.Nodes, func(hidden, by Rule) { got = append(got, fmt.Sprint(hidden.Pos.Line, by.Pos.Line)) })
	if want := []string{"4 5", "3 6", "1 5"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestCorpus(t *testing.T) {
	for _, name := range corpus.Glob(t, "*/ueventd*.rc") {
		f, err := textfile.Read(name)
		if config, problems := Parse(f); err != nil || len(config.Nodes) == 0 || problems != nil {
			t.Errorf("%s: %v, %v", name, err, problems)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample, "/sys/devices/a/leds")
	f.Fuzz(func(t *testing.T, text, name string) {
		config, _ := parse(text)
		HiddenRules(config.Nodes, func(hidden, by Rule) {
			if hidden.Pattern.Match(name) && !by.Pattern.Match(name) {
				t.Errorf("%s does not hide %s from %q", by.Pattern, hidden.Pattern, name)
			}
		})
		for _, r := range config.Attributes {
			if name == path.Clean(name) && r.Pattern.Match(name) && path.Dir(name) != "/" &&
				!r.Pattern.MayMatchBelow(path.Dir(name)) {
				t.Errorf("a walk for %s would miss %q", r.Pattern, name)
			}
		}
	})
}
