package rig

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// A section is the output between a line "== NAME" and the next such line.
type section struct{ name, text string }

func splitSections(output string) []section {
	all := []section{{name: "before the first section"}}
	for line := range strings.Lines(output) {
		if name, starts := strings.CutPrefix(line, "== "); starts {
			all = append(all, section{name: strings.TrimSpace(name)})
		} else {
			all[len(all)-1].text += line
		}
	}
	if strings.TrimSpace(all[0].text) == "" {
		return all[1:]
	}
	return all
}

// Section returns what the script printed after the line "== NAME", up to the next such line.
func (r Result) Section(t testing.TB, name string) string {
	t.Helper()
	for _, s := range splitSections(r.Stdout) {
		if s.name == name {
			return s.text
		}
	}
	t.Fatalf("the script did not reach the section %q\n%s", name, r)
	return ""
}

// WantSections is Want for a script that tries several behaviours, and prints a line "== NAME" before each.
// Every section is compared in a subtest of that name.
func (r Result) WantSections(t *testing.T, stdout string) {
	t.Helper()
	r.CompareSections(t, stdout)
	r.OK(t)
}

// CompareSections is WantSections for a script that may end with any status.
func (r Result) CompareSections(t *testing.T, stdout string) {
	t.Helper()
	printed := map[string]string{}
	for _, s := range splitSections(r.Stdout) {
		printed[s.name] += s.text
	}
	for _, want := range splitSections(stdout) {
		got, reached := printed[want.name]
		delete(printed, want.name)
		t.Run(want.name, func(t *testing.T) {
			if !reached {
				t.Fatal("the script did not reach this section")
			}
			if diff := cmp.Diff(strings.TrimSpace(want.text), strings.TrimSpace(got)); diff != "" {
				t.Errorf("stdout (-want +got):\n%s", diff)
			}
		})
	}
	for name, text := range printed {
		t.Errorf("unexpected output, %s:\n%s", name, text)
	}
	if t.Failed() {
		t.Log(r)
	}
}
