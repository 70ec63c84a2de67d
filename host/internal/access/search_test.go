package access

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/selinux/policydb"
)

// filter makes a search, and the flags that say the same to sesearch.
func (d dice) filter() (Filter, string) {
	kind := policydb.RuleKind(d.pick("allow", "allow", "dontaudit", "auditallow", "allowxperm", "type_transition"))
	f := Filter{Kinds: []policydb.RuleKind{kind}}
	flags := "--" + strings.Replace(string(kind), "transition", "trans", 1)
	sometimes := func(flag, value string) string {
		if d.IntN(2) == 0 {
			return ""
		}
		flags += " " + flag + " " + value
		return value
	}
	list := func(text string) []string { return strings.Fields(strings.ReplaceAll(text, ",", " ")) }
	f.Source, f.Target = sometimes("-s", d.pick(d.name(), d.name(), "seven")), sometimes("-t", d.name())
	f.Classes = list(sometimes("-c", d.pick("file", "dir,process")))
	switch kind {
	case policydb.TypeTransition:
		f.Result = sometimes("-D", d.name())
	case policydb.AllowXperm:
		f.Numbers = list(sometimes("-x", d.pick("0x10", "0x11,0x22", "0x2f-0x8900")))
	default:
		f.Perms = list(sometimes("-p", d.pick("read", "write,open")))
	}
	if d.IntN(4) == 0 {
		f.DirectSource, f.DirectTarget = true, true
		flags += " -ds -dt"
	}
	return f, flags
}

func TestSearchAgreesWithSesearch(t *testing.T) {
	t.Parallel()
	d := dice{rand.New(rand.NewPCG(1, 0))}
	path := compile(t, d.statements(120)...)
	p := load(t, path)
	var filters []Filter
	var lines []string
	for range 150 {
		f, flags := d.filter()
		filters, lines = append(filters, f), append(lines, flags+" "+path)
	}
	found := 0
	for i, said := range setools(t, "sesearch", lines) {
		rules, err := Search(p, filters[i])
		if err != nil {
			t.Fatalf("%s: %v", lines[i], err)
		}
		var got []string
		for _, r := range rules {
			got = append(got, asSetools(r)+"\n")
		}
		slices.Sort(got)
		if diff := cmp.Diff(slices.Sorted(strings.Lines(said)), got); diff != "" {
			t.Errorf("%s (-sesearch +ours):\n%s", lines[i], diff)
		}
		found += min(len(rules), 1)
	}
	if found < len(lines)/2 {
		t.Errorf("only %d of %d searches found a rule", found, len(lines))
	}
}

func TestSearchNamesItsMistakes(t *testing.T) {
	t.Parallel()
	p := load(t, compile(t))
	for want, f := range map[string]Filter{
		"the policy has no type or attribute 1d; the nearest name is d1": {Source: "1d"},
		"the policy has no class fil; the nearest name is file":          {Classes: []string{"dir", "fil"}},
		"the policy has no permission wirte; the nearest name is write":  {Perms: []string{"wirte"}},
		"the policy has no dir permission transition": {
			Classes: []string{"dir"}, Perms: []string{"transition"},
		},
		"the numbers 2-1 do not go upwards": {Numbers: []string{"2-1"}},
	} {
		if _, err := Search(p, f); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
