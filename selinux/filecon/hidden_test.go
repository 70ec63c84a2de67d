package filecon

import (
	"fmt"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestHidden(t *testing.T) {
	for text, want := range map[string]string{
		"/d/x(/.*)? A\n/d(/.*)? B":             "1 by 2",
		"/d(/.*)? B\n/d/x(/.*)? A":             "",
		"/d/x A\n/d(/.*)? B":                   "",
		"/f A\n/f B":                           "1 by 2",
		"/f A\n/f -d B":                        "",
		"/f -d A\n/f B":                        "1 by 2",
		"/d/x.* -c A\n/d/.* -b B":              "",
		"/tty[0-9] A\n/tty[0-4] B\n/tty\\d+ C": "1 by 3, 2 by 3",
		"/[ab] A\n/a B\n/b C":                  "1 by 2",
		"/d/.* A\n/d/.+ B":                     "1 by 2",
		"/d/ A\n/d//x B\n/dev/* C":             "1, 2, 3",
		// Too many states to decide, so nothing is claimed.
		"/(a|b)*a(a|b){40} A\n/(a|b)*a(a|b){40} B": "",
	} {
		var got []string
		for _, h := range mustParse(t, text).Hidden() {
			if h.By == nil {
				got = append(got, fmt.Sprint(h.Rule.Pos.Line))
			} else {
				got = append(got, fmt.Sprint(h.Rule.Pos.Line, " by ", h.By.Pos.Line))
			}
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func TestHiddenRulesNeverWin(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		rng := seeded(rt)
		rules := mustParse(t, randomRules(rng, 8, "t"))
		hidden := map[Rule]bool{}
		for _, h := range rules.Hidden() {
			hidden[h.Rule] = true
			if h.By != nil && !h.By.Outranks(h.Rule) {
				rt.Fatalf("%v cannot hide %v", h.By, h.Rule)
			}
		}
		for _, path := range examples(rng, rules, 30) {
			for kind := File; kind <= Socket; kind++ {
				rule, _ := rules.Match(path, kind)
				if hidden[rule] && !strings.HasSuffix(strings.TrimRight(path, "/"), "\n") {
					rt.Fatalf("%v wins for %q among %v", rule, path, rules.All())
				}
			}
		}
	})
}
