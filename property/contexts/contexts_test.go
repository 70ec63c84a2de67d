package contexts

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/textfile"
)

func parse(texts ...string) (*Table, error) {
	var files []textfile.File
	for i, text := range texts {
		file, err := textfile.Decode(fmt.Sprint("f", i+1), []byte(text))
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	return Parse(files...)
}

func mustParse(t interface{ Fatal(...any) }, texts ...string) *Table {
	table, err := parse(texts...)
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func describe(m Match) string { return fmt.Sprintf("%s %s %s", m.Context, m.Type, m.Where()) }

func TestLookup(t *testing.T) {
	table := mustParse(t, `* u:r:any
net. u:r:net
net.dns u:r:dns prefix int
net.dns1 u:r:one exact
net.dns1 u:r:more`, "ctl.start$a.b u:r:ctl:s0:c1,c2 exact enum x y # why")
	for name, want := range map[string]string{
		"net":           "u:r:any string f1:1",
		"net.x":         "u:r:net string f1:2",
		"net.dns":       "u:r:dns int f1:3",
		"net.dns2.x":    "u:r:dns int f1:3",
		"net.dns1":      "u:r:one string f1:4",
		"net.dns12":     "u:r:more string f1:5",
		"ctl.start$a.b": "u:r:ctl:s0:c1,c2 enum x y f2:1",
	} {
		if got := describe(table.Lookup(name)); got != want {
			t.Errorf("%s: %s, want %s", name, got, want)
		}
	}
	table = mustParse(t, "a. u:r:a prefix bool\na.b u:r:b exact")
	if m := table.Lookup("a.b"); m.Type != "bool" || m.TypePos.Line != 1 || m.Pos.Line != 2 {
		t.Errorf("a rule with no type should inherit one: %+v", m)
	}
	if got := describe(table.Lookup("x")); got != "u:object_r:default_prop:s0 string the built-in default" {
		t.Error(got)
	}
}

func TestExactElseLongestPrefix(t *testing.T) {
	names := rapid.StringMatching(`[ab]{1,2}(\.[ab]{1,2}){0,2}`)
	rapid.Check(t, func(t *rapid.T) {
		kinds := rapid.SampledFrom([]string{" u:r:t exact", " u:r:t", ". u:r:t"})
		line := rapid.Custom(func(t *rapid.T) string { return names.Draw(t, "name") + kinds.Draw(t, "kind") })
		table := mustParse(t, strings.Join(rapid.SliceOfDistinct(line, rapid.ID).Draw(t, "lines"), "\n"))
		for _, name := range rapid.SliceOf(names).Draw(t, "names") {
			var best Rule
			for _, r := range table.Rules() {
				longerPrefix := !r.Exact && strings.HasPrefix(name, r.Name) && len(r.Name) > len(best.Name)
				if r.Exact && r.Name == name || longerPrefix && !best.Exact {
					best = r
				}
			}
			if got := table.Lookup(name).Pos; got != best.Pos {
				t.Fatalf("%s: line %v, want %v", name, got, best.Pos)
			}
		}
	})
}

func TestFaults(t *testing.T) {
	repeat := func(n int, format string) string {
		var b strings.Builder
		for i := range n {
			fmt.Fprintf(&b, format, i)
		}
		return b.String()
	}
	for text, want := range map[string]string{
		"t.a u:object_r:t_prop:s0 exakt":     `must be exact or prefix, not "exakt"`,
		"a u:r:t\n\na u:r:u prefix":          "f1:3: error: a already has a rule, at f1:1",
		"a":                                  "f1:1: error: a has no context",
		"a exact":                            "is not a context",
		"a u:r:../../x":                      "is not a context",
		"a u:r:t exact integer":              "is not a type",
		"a u:r:t exact enum":                 "is not a type",
		"a u:r:t exact int 3":                "is not a type",
		"* u:r:t exact":                      "cannot be exact",
		"\na\u00a0u:r:t":                     "f1:2: error: no-break space",
		strings.Repeat("a", 256) + " u:r:t":  "limit of 255 bytes",
		strings.Repeat("a.", 32) + "a u:r:t": "limit of 32 parts",
		repeat(maxRules+1, "a.%d u:r:t\n"):   "limit of 100000 rules",
		repeat(8193, "a.%[1]d u:r:t%[1]d\n"): "limit of 8192 contexts",
	} {
		if _, err := parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q: %v, want %s", text, err, want)
		}
	}
	if warnings := mustParse(t, "a.* u:r:t\nb. u:r:t exact\nctl.start$ u:r:t").Warnings(); len(warnings) != 2 {
		t.Errorf("want two rules that can match nothing:\n%v", warnings)
	}
}

func TestATypeWithoutExactOrPrefixIsIgnored(t *testing.T) {
	table := mustParse(t, "a.b u:r:t bool")
	if got := describe(table.Lookup("a.bc")); got != "u:r:t string f1:1" || len(table.Warnings()) != 1 {
		t.Errorf("got %s, with the warnings %v", got, table.Warnings())
	}
}

func TestSavedByEditors(t *testing.T) {
	for _, text := range []string{
		"\ufeff# 注释\r\na.\tu:r:t\tprefix\tint  \r\n",
		"# caf\xe9\na. u:r:t prefix int",
		"\xff\xfe" + strings.Join(strings.Split("#\r\na. u:r:t prefix int", ""), "\x00") + "\x00",
	} {
		if got := describe(mustParse(t, text).Lookup("a.b")); got != "u:r:t int f1:2" {
			t.Errorf("%q: %s", text, got)
		}
	}
}

func TestTypes(t *testing.T) {
	for typ, c := range map[Type]struct{ good, bad string }{
		"string":   {"any", ""},
		"bool":     {"true false 1 0", "yes TRUE 2"},
		"int":      {"0 -9223372036854775808 0x1F 09", "9223372036854775808 1.0 1_0 0x-1 x"},
		"uint":     {"18446744073709551615 0xff", "-1 18446744073709551616"},
		"double":   {"1 -1.5e3", "1,5 1e999 0x1_0p0"},
		"size":     {"1k 20m 3g", "1 k 1kb 1K -1k"},
		"enum a b": {"a b", "c enum ab"},
	} {
		for _, value := range append(strings.Fields(c.good), "") {
			if err := typ.Check(value); err != nil {
				t.Errorf("%s %q: %v", typ, value, err)
			}
		}
		for value := range strings.FieldsSeq(c.bad) {
			if typ.Check(value) == nil {
				t.Errorf("%s accepts %q", typ, value)
			}
		}
	}
}

func TestCorpus(t *testing.T) {
	for _, path := range corpus.Glob(t, "*/property_contexts") {
		table, err := Load(path)
		if err != nil {
			t.Fatal(err)
		} else if len(table.Warnings()) > 0 {
			t.Error(table.Warnings())
		}
		for _, rule := range table.Rules() {
			name := rule.Name
			if !rule.Exact {
				name += "~"
			}
			m := table.Lookup(name)
			if m.Pos != rule.Pos || m.Context != rule.Context || rule.Type != "" && m.Type != rule.Type {
				t.Errorf("%+v gives %+v", rule, m)
			}
		}
	}
}

func BenchmarkTenfold(b *testing.B) {
	once, err := textfile.Read(corpus.Path(b, "android-15/property_contexts"))
	if err != nil {
		b.Fatal(err)
	}
	renamed := regexp.MustCompile(`(?m)^[a-z*]`)
	tenfold := once
	for i := range 9 {
		tenfold.Text += renamed.ReplaceAllString(once.Text, fmt.Sprintf("copy%d_$0", i))
	}
	// Both sides do the same amount, so that both pay for their garbage.
	parsing := func(file textfile.File, times time.Duration) func() time.Duration {
		return func() time.Duration {
			start := time.Now()
			for range times {
				if _, err := Parse(file); err != nil {
					b.Fatal(err)
				}
			}
			return time.Since(start) / times
		}
	}
	large, small := ratio.Alternate(21, parsing(tenfold, 1), parsing(once, 10))
	ratio.Report(b, ratio.Result{
		Work: "Parsing ten times Android 15's property_contexts", Peer: "the file once",
		Unit: "ns", Ours: large, Theirs: small, AtMost: 12,
	})
}

func FuzzPropertyContexts(f *testing.F) {
	f.Add("* u:r:t\na. u:r:a prefix int\na.b u:r:b exact enum x y\n")
	f.Fuzz(func(t *testing.T, text string) {
		table, err := parse(text)
		if err != nil {
			return
		}
		for _, rule := range table.Rules() {
			if m := table.Lookup(rule.Name); rule.Exact && m.Pos != rule.Pos || m.Type.Check("") != nil {
				t.Errorf("%+v gives %+v", rule, m)
			}
		}
	})
}
