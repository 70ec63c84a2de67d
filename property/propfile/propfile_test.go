package propfile

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/textfile"
)

func file(t testing.TB, text string) textfile.File {
	t.Helper()
	f, err := textfile.Decode("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestParse(t *testing.T) {
	at := func(line int) textfile.Pos { return textfile.Pos{File: "f", Line: line} }
	want := []Line{
		{Pos: at(2), Name: "a", Value: `"x" = y # kept`},
		{Pos: at(3), Name: "import", Value: ""},
		{Pos: at(4), Import: "/${b}.prop", Filter: "ro.*"},
	}
	const clean = "# note\na = \"x\" = y # kept\nimport =\nimport /${b}.prop ro.*\n"
	for _, text := range []string{
		clean,
		"\ufeff" + strings.ReplaceAll(clean, "\n", " \t\r\n"),
		strings.Replace(strings.TrimSpace(clean), "note", "caf\xe9 注释 “x”", 1),
		"\xfe\xff\x00" + strings.Join(strings.Split(clean, ""), "\x00"),
	} {
		lines, problems := Parse(file(t, text))
		if diff := cmp.Diff(want, lines); diff != "" || problems != nil {
			t.Errorf("%q: %v\n%s", text, problems, diff)
		}
	}
}

func TestDefaults(t *testing.T) {
	for text, want := range map[string]string{
		"a?=1":             "a=1",
		"a ?= 1":           "a=1",
		"a?=1\na=2":        "a=2",
		"a=2\nb?=3\na?=1":  "a=2 b=3",
		"a?=1\na?=2":       "a=1 a=2",
		"a=http://x/?=1":   "a=http://x/?=1",
		"a?=http://x/?=\n": "a=http://x/?=",
	} {
		lines, problems := Parse(file(t, text))
		var got []string
		for _, line := range lines {
			got = append(got, line.Name+"="+line.Value)
		}
		if strings.Join(got, " ") != want || problems != nil {
			t.Errorf("%q: got %q and %v, want %s", text, got, problems, want)
		}
	}
}

func TestFaults(t *testing.T) {
	for text, want := range map[string]string{
		"a b":                           "f:1: error: expected NAME=VALUE",
		"a/b=1":                         "f:1: error: a?b: a name may hold",
		"a=" + strings.Repeat("v", 92):  "92 bytes is over the limit of 91",
		"a=caf\xe9":                     "not UTF-8",
		"ctl.start=x":                   "is a command",
		"sys.powerctl=reboot":           "is a command",
		"import":                        "import takes a path",
		"\na\u00a0=1":                   "f:2: error: no-break space",
		"a=“1”":                         "f:1: warning: the value of a holds a curly quote",
		strings.Repeat("a=1\n", 100001): "limit of 100000 settings",
	} {
		if _, problems := Parse(file(t, text)); len(problems) != 1 || !strings.Contains(problems.Error(), want) {
			t.Errorf("%.40q: %v, want %s", text, problems, want)
		}
	}
}

func TestCorpus(t *testing.T) {
	for _, path := range corpus.Glob(t, "*/*.prop") {
		f, err := textfile.Read(path)
		if lines, problems := Parse(f); err != nil || len(lines) == 0 || problems != nil {
			t.Errorf("%s: %d lines, %v, %v", path, len(lines), err, problems)
		}
	}
}

func numeric(user string) (uint32, error) {
	uid, err := strconv.ParseUint(user, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("unknown user %q", user)
	}
	return uint32(uid), nil
}

func TestOwners(t *testing.T) {
	owners, problems := ParseOwners(file(t, "a. 1 2\r\nctl.start$s 2\nb. 1 nobody\nc.\nd.* 1"), numeric)
	if diff := cmp.Diff(Owners{1: {"a."}, 2: {"a.", "ctl.start$s"}}, owners); diff != "" || len(problems) != 3 {
		t.Errorf("%s\n%v", diff, problems)
	}
	if !owners.Grants(1, "a.b") || owners.Grants(1, "ab") || owners.Grants(3, "a.b") {
		t.Error("a prefix is granted to its users only")
	}
	owners, problems = ParseOwners(file(t, strings.Repeat("a 1\n", maxLines+1)), numeric)
	if owners != nil || problems.Err() == nil {
		t.Error("the limit on grants does not hold")
	}
}

func FuzzPropFile(f *testing.F) {
	f.Add("a=1\nb?=2\nimport /x ro.*\n# c\n")
	f.Fuzz(func(t *testing.T, text string) {
		lines, _ := Parse(textfile.File{Text: text})
		for _, line := range lines {
			if line.Import == "" && wire.Check(line.Name, line.Value) != nil {
				t.Errorf("%+v is illegal", line)
			}
		}
	})
}

func FuzzOwners(f *testing.F) {
	f.Add("a. 1 2\n")
	f.Fuzz(func(t *testing.T, text string) {
		owners, _ := ParseOwners(textfile.File{Text: text}, numeric)
		for uid := range owners {
			if owners.Grants(uid, "") {
				t.Errorf("uid %d was granted every name", uid)
			}
		}
	})
}
