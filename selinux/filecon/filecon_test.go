package filecon

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/textfile"
)

func parse(text string) (*Rules, error) {
	f, err := textfile.Decode("fc", []byte(text))
	if err != nil {
		return nil, err
	}
	return Parse(f)
}

func mustParse(t testing.TB, text string) *Rules {
	t.Helper()
	rules, err := parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return rules
}

func TestLookup(t *testing.T) {
	p, file := startPeer(t), filepath.Join(t.TempDir(), "fc")
	for _, c := range []struct {
		name, rules, path string
		kind              Kind
		want              string
	}{
		{"a literal beats a later pattern", "/d/f A\n/d/.* B", "/d/f", File, "A"},
		{"an escape leaves a rule literal", `/d/\d A` + "\n/d/.* B", "/d/1", File, "A"},
		{"the later literal wins", "/f A\n/f B", "/f", File, "B"},
		{"a broad rule hides a narrow one", "/d/x(/.*)? A\n/d(/.*)? B", "/d/x/y", File, "B"},
		{"another kind does not match", "/d/.* A\n/d/.* -d B", "/d/x", Socket, "A"},
		{"any kind finds a rule with a kind", "/d/.* A\n/d/.* -d B", "/d/x", Any, "B"},
		{"none wins like any other", "/d/.* A\n/d/x.* <<none>>", "/d/x", File, ""},
		{"dot matches a newline", "/d/a.b A", "/d/a\nb", File, "A"},
		{"dot matches a byte that is not UTF-8", "/d/. A", "/d/\xff", File, "A"},
		{"dot matches one byte of a character", "/d/. A\n/d/.. B", "/d/é", File, "B"},
		{"the end lets one newline through", "/f A", "/f\n", File, "A"},
		{"but not two", "/f A", "/f\n\n", File, ""},
		{"slashes collapse", "/d/f A", "//d///f", File, "A"},
		{"a trailing slash is dropped", "/d A", "/d/", Dir, "A"},
		{"the root keeps its slash", "/ A", "//", Dir, "A"},
		{"dots stay", "/d/f A", "/d/./f", File, ""},
		{"a first alternative has no end", "/a|/b A", "/abc", File, "A"},
		{"a last alternative has no start", "/a|/b A", "/x/b", File, "A"},
		{"the first folder must be spelt out", "/dev/* A", "/dev", Dir, ""},
		{"a word boundary", `/d/x-\b(one|two)\b\.0 A`, "/d/x-two.0", File, "A"},
		{"no boundary inside a word", `/d/x\b.* A`, "/d/x_y", File, ""},
		{"a look-ahead leaves a folder out", "/d/.* A\n/d/(?!own/).* B", "/d/own/f", File, "A"},
		{"a look-behind leaves a suffix out", `/d/.*(?<!\.so) A`, "/d/f.so", File, ""},
		{"case is ignored on request", "/d/(?i)dcim A", "/d/DCIM", Dir, "A"},
		{"quoted text is plain", `/d/\Qc++\E A`, "/d/c++", File, "A"},
		{"a dollar in the middle matches nothing", "/d/a$b A", "/d/a$b", File, ""},
		{"also for an alternative", "/a/b|/c/d A", "/c/d", File, ""},
	} {
		if got, ok := mustParse(t, c.rules).Lookup(c.path, c.kind); got != c.want || ok != (c.want != "") {
			t.Errorf("%s: got %q, %t; want %q", c.name, got, ok, c.want)
		}
		p.open(writeFile(t, file, c.rules+"\n"))
		if got := p.ask([]string{"lookup", modeField(c.kind), c.path})[0]; got != c.want {
			t.Errorf("%s: libselinux says %q, not %q", c.name, got, c.want)
		}
	}
	if got, ok := mustParse(t, ".* A").Lookup("", Any); ok {
		t.Errorf("the empty path got %q", got)
	}
}

func TestKindOf(t *testing.T) {
	rules := mustParse(t, "/x -- f\n/x -d d\n/x -l l\n/x -c c\n/x -b b\n/x -p p\n/x -s s")
	for mode, want := range map[fs.FileMode]string{
		0o644: "f", fs.ModeDir: "d", fs.ModeSymlink: "l", fs.ModeDevice | fs.ModeCharDevice: "c",
		fs.ModeDevice: "b", fs.ModeNamedPipe: "p", fs.ModeSocket: "s",
	} {
		if got, _ := rules.Lookup("/x", KindOf(mode)); got != want {
			t.Errorf("%v: got %q, want %q", mode, got, want)
		}
	}
}

func TestSeveralFilesInOrder(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "my sÿstem, v2")
	if err := os.Mkdir(dir, 0o755); err != nil {
		t.Fatal(err)
	}
	plat := writeFile(t, dir+"/plat", "/v/.* plat\n/v/literal plat")
	vendor := writeFile(t, dir+"/vendor", "/v/.* vendor\n")
	writeFile(t, plat+".local", "/v/l.* local\n")
	writeFile(t, plat+".subs", "/mirror /v\n")
	rules, err := Load(plat, vendor)
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]textfile.Pos{
		"/v/x": {File: vendor, Line: 1}, "/v/literal": {File: plat, Line: 2},
		"/mirror/l": {File: plat + ".local", Line: 1},
	} {
		if got, _ := rules.Match(path, File); got.Pos != want {
			t.Errorf("%s: got %v, want %v", path, got.Pos, want)
		}
	}

	if err := os.Chmod(plat+".local", 0o666); err != nil {
		t.Fatal(err)
	}
	_, err = LoadTrusted(plat)
	wantError(t, err, "plat.local: mode 0666")
	writeFile(t, plat+".subs", "\n/lonely\n")
	_, err = Load(plat)
	wantError(t, err, "plat.subs:2: error: an alias is two paths")
	writeFile(t, plat+".subs", strings.Repeat("/a /b\n", maxAliases+1))
	_, err = Load(plat)
	wantError(t, err, "plat.subs:1001: error: more aliases than the limit")
}

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %.300v, want an error with %q", err, part)
	}
}

func TestRefusals(t *testing.T) {
	for line, want := range map[string]string{
		"/a":              "the context is missing",
		"/a --":           "the context is missing",
		"/a -f A":         "-f is none of the kinds -- -d -l -c -b -p -s",
		"/a -- A B":       "unexpected B",
		"/é A":            `not ASCII; in a pattern, write such bytes as escapes, here \xc3`,
		"/a\u00a0A":       "no-break space",
		"“/a” A":          "curly quote",
		`/(?=a\b) A`:      "an assertion inside a look-ahead is not supported",
		"/(?<!a+) A":      "look-behind with more than plain text",
		`/a\b+ A`:         "+ follows nothing",
		"/(?>a) A":        "atomic group",
		"(?x)/a A":        "inline option",
		"/(?P<n>a) A":     "named group",
		"(*UTF)/a A":      "control verb",
		`/(a)\1 A`:        `back-reference or octal escape \1`,
		`/a\K A`:          `assertion \K`,
		`/\p{L} A`:        `Unicode escape \p`,
		`/\Qa A`:          `and then \E`,
		`/\R A`:           `escape \R`,
		`/\x{100} A`:      "two hex digits",
		`/a\ A`:           "ends in a backslash",
		"/a++ A":          "possessive quantifier ++",
		"/a{,3} A":        "write {0,3}",
		"/(ab){0} A":      "group repeated {0}",
		"/a{3,2} A":       "out of order",
		"*.so A":          "* follows nothing that can be repeated",
		"/a** A":          "* follows nothing that can be repeated",
		"/(a A":           "( has no )",
		"/a) A":           ") has no (",
		"/[a A":           "[ has no ]",
		"/[z-a] A":        "z-a is not a range",
		`/[\d-z] A`:       `\d-z is not a range`,
		"/[:digit:] A":    "valid only inside brackets",
		"/[[:digits:]] A": "[:digits:] is not supported",

		"/((?=.{12}a).)* A":                       "more intricate than the limit",
		"/((a{999}){999}){999} A":                 "limit of 16384 steps",
		"/a{99999999999999999999} A":              "limit of 16384 steps",
		strings.Repeat("/a", 10_000) + " A":       "limit of 16384 steps",
		strings.Repeat("|", 100_000) + " A":       "limit of 16384 steps",
		strings.Repeat("(", 100_000) + " A":       "nested deeper than the limit of 100",
		strings.Repeat("/a", 200_000) + " A":      "line is longer",
		"/[" + strings.Repeat("a", 99_999) + " A": "[ has no ]",
	} {
		_, err := parse("/ok A\n" + line + "\n")
		wantError(t, err, "fc:2: error: ")
		wantError(t, err, want)
	}
	_, err := parse(strings.Repeat("/a A\n", maxRules+1))
	wantError(t, err, "fc:100001: error: more rules than the limit of 100000")
	_, err = parse(strings.Repeat("/a{9999} A\n", maxRules))
	wantError(t, err, "the patterns together are larger than the limit")
	_, err = parse("/a\\K A\n/b\n/( A\n")
	got := strings.Split(fmt.Sprint(err), "\n")
	if len(got) != 3 || got[0][:4]+got[1][:4]+got[2][:4] != "fc:1fc:2fc:3" {
		t.Errorf("want every error, in order; got %q", got)
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "# note\n/d(/.*)? A\n/d/f -- B\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(clean)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	want := mustParse(t, clean).All()
	for _, text := range []string{
		strings.ReplaceAll(clean, "\n", "\r\n"), "\ufeff" + clean, string(wide), strings.TrimSpace(clean),
		strings.ReplaceAll(clean, " ", "\t"), strings.ReplaceAll(clean, "\n", "  \n"),
		strings.Replace(clean, "note", "设备", 1), strings.Replace(clean, "note", "caf\xe9", 1),
		strings.Replace(clean, "A", "A # “why”", 1),
	} {
		if diff := cmp.Diff(want, mustParse(t, text).All(), cmp.AllowUnexported(Rule{})); diff != "" {
			t.Errorf("%q:\n%s", text, diff)
		}
	}
}

func TestLookupDoesNotAllocate(t *testing.T) {
	file := writeFile(t, filepath.Join(t.TempDir(), "fc"), "/d(/.*)? A\n/d/[^/]+\\.so -- B\n/d/f C\n")
	writeFile(t, file+".subs", "/mirror /d\n")
	rules, err := Load(file)
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"/d/f", "/d/x.so", "//d/x/", "/mirror/f", "/other"} {
		if n := testing.AllocsPerRun(10, func() { rules.Lookup(path, File) }); n != 0 {
			t.Errorf("%s: %v allocations", path, n)
		}
	}
}

// A backtracking matcher would never finish these.
func TestHostilePatterns(t *testing.T) {
	rules := mustParse(t, "/(a*)*b A\n/(a|aa)+c B\n/(.*a){30}d C\n")
	long := "/" + strings.Repeat("a", 1<<20)
	for end, want := range map[string]string{"b": "A", "c": "B", "d": "C", "e": ""} {
		if got, _ := rules.Lookup(long+end, File); got != want {
			t.Errorf("ending in %s: got %q, want %q", end, got, want)
		}
	}
}

func TestConcurrentLookups(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	text := randomRules(rng, 50, "t")
	alone, shared := mustParse(t, text), mustParse(t, text)
	paths := examples(rng, alone, 20)
	want := make([]string, len(paths))
	for i, path := range paths {
		want[i], _ = alone.Lookup(path, File)
	}
	var all sync.WaitGroup
	for range 8 {
		all.Go(func() {
			for i, path := range paths {
				if got, _ := shared.Lookup(path, File); got != want[i] {
					t.Errorf("%q: got %q, want %q", path, got, want[i])
				}
			}
		})
	}
	wait.Group(t, "the lookups", &all)
}

func FuzzParse(f *testing.F) {
	f.Add("/d(/.*)? A\n/d/[^/]+\\.so -- B\n/a/?b|c$ <<none>>\n/(x|[[:alpha:]\\d]){2,3} -d C", "/d//x.so/")
	f.Add(`/d/\b(?!x$)(?i)\Qa.\E.*(?<!\.so) A`, "/d/A.b")
	f.Fuzz(func(t *testing.T, text, path string) {
		rules, err := parse(text)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "fc") {
				t.Errorf("the error names no file: %v", err)
			}
			return
		}
		// The winner among all rules is the strongest of those that match alone.
		var want Rule
		for _, rule := range rules.ranked {
			if alone, err := Parse(textfile.File{Text: rule.Pattern + " " + rule.Kind.String() + " A\n"}); err != nil {
				t.Fatalf("%v does not load alone: %v", rule, err)
			} else if _, ok := alone.Lookup(path, File); ok {
				want = *rule
			}
		}
		if got, _ := rules.Match(path, File); got != want {
			t.Errorf("got %v, want %v", got, want)
		}
	})
}

func FuzzAliases(f *testing.F) {
	f.Add("/a /b\n/b/c /\n", "/a/c", "d")
	rules := mustParse(f, "/.* A\n/b/.* B\n/[^/]* C\n")
	f.Fuzz(func(t *testing.T, text, folder, name string) {
		list := parseAliases(nil, textfile.File{Text: text}, new(textfile.Problems))
		rules.aliases = aliases{list, list}
		if name == "" || strings.Contains(name, "/") {
			return
		}
		got, _ := rules.Folder(folder).Match(name, File)
		if want, _ := rules.Match(folder+"/"+name, File); got != want {
			t.Errorf("a walk finds %v, a lookup %v", got, want)
		}
	})
}
