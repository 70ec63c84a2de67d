package access

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/selinux/policydb"
)

// pair compiles two policies that share most of their statements.
func (d dice) pair(t *testing.T) (older, newer string) {
	same := d.statements(25)
	return compile(t, append(d.statements(4), same...)...), compile(t, append(d.statements(4), same...)...)
}

// signed returns each change with a + or - before it.
func signed(d Difference, words func(Rule) []string) []string {
	var lines []string
	add := func(sign string, texts []string) {
		for _, text := range texts {
			lines = append(lines, sign+" "+text)
		}
	}
	for _, change := range d.Domains {
		for _, r := range change.Gained {
			add("+", words(r))
		}
		for _, r := range change.Lost {
			add("-", words(r))
		}
	}
	add("+", d.Added)
	add("-", d.Removed)
	slices.Sort(lines)
	return lines
}

var withoutSide = strings.NewReplacer(":True", "", ":False", "")

// sediffChanges reads sediff's report as one line for each permission or transition.
// The report does not always say on which side of its condition a rule is, so that is left out.
func sediffChanges(report string) []string {
	var changes []string
	for line := range strings.Lines(report) {
		rule, branch, _ := strings.Cut(strings.TrimRight(line, "\n"), ";")
		branch = withoutSide.Replace(branch)
		words := strings.Fields(strings.NewReplacer("{", "", "}", "").Replace(rule))
		if len(words) < 5 || !strings.Contains("+-*", words[0]) {
			continue
		}
		sign, key := words[0], strings.Join(words[1:4], " ")
		if words[1] == "type_transition" {
			changes = append(changes, strings.Join(words, " ")+";"+branch)
			continue
		}
		for _, perm := range words[4:] {
			if sign != "*" {
				changes = append(changes, sign+" "+key+" "+perm+";"+branch)
			} else if perm[0] == '+' || perm[0] == '-' {
				changes = append(changes, perm[:1]+" "+key+" "+perm[1:]+";"+branch)
			}
		}
	}
	slices.Sort(changes)
	return changes
}

func TestDiffAgreesWithSediff(t *testing.T) {
	t.Parallel()
	d := dice{rand.New(rand.NewPCG(2, 0))}
	var lines []string
	var ours []Difference
	for range 25 {
		older, newer := d.pair(t)
		lines = append(lines, "--allow -T "+older+" "+newer)
		ours = append(ours, Diff(load(t, older), load(t, newer)))
	}
	onePermEach := func(r Rule) []string {
		switch r.Kind {
		case policydb.TypeTransition:
			return []string{asSetools(r)}
		case policydb.Allow:
			var each []string
			for _, perm := range r.Perms {
				r.Perms = []string{perm}
				each = append(each, withoutSide.Replace(asSetools(r)))
			}
			return each
		}
		return nil
	}
	changes := 0
	for i, report := range setools(t, "sediff", lines) {
		got := signed(ours[i], onePermEach)
		if diff := cmp.Diff(sediffChanges(report), got); diff != "" {
			t.Errorf("pair %d (-sediff +ours):\n%s", i, diff)
		}
		changes += len(got)
	}
	if changes < 10*len(lines) {
		t.Errorf("the pairs differ in only %d ways", changes)
	}
}

// sediff compares the text of extended rules. These are compared by their effect.
func TestDiffShowsWhatAChangeGrants(t *testing.T) {
	t.Parallel()
	const (
		ioctl = "allow d4 d5:file ioctl;"
		one   = "allowxperm d4 d5:file ioctl 0x10;"
		two   = "allowxperm d4 d5:file ioctl { 0x10 0x11 };"
		limit = "constrain file read (t1 == a2);"
	)
	type statements = []string
	for name, c := range map[string]struct{ older, newer, want statements }{
		"reworded": {statements{"allow a0 d4:file read;"}, statements{"allow { d0 d3 } d4:file read;"}, nil},
		"an attribute brings its rules": {
			statements{"allow a2 d5:dir read;"}, statements{"allow a2 d5:dir read;", "typeattribute d4 a2;"},
			statements{"+ allow d4 d5:dir read;"},
		},
		"one more ioctl": {
			statements{ioctl, one}, statements{ioctl, two}, statements{"+ allowxperm d4 d5:file ioctl 0x0011;"},
		},
		"dropping the last allowxperm opens all others": {
			statements{ioctl, one}, statements{ioctl},
			statements{"+ allowxperm d4 d5:file ioctl { 0x0000-0x000f 0x0011-0xffff };"},
		},
		"a dontauditxperm closes all": {
			statements{ioctl}, statements{ioctl, "dontauditxperm d4 d5:file ioctl 1;"},
			statements{"- allowxperm d4 d5:file ioctl { 0x0000-0xffff };"},
		},
		"numbers count only with the permission": {statements{one}, statements{two}, nil},
		"the permission brings its numbers": {
			statements{one}, statements{ioctl, one}, statements{"+ " + ioctl, "+ allowxperm d4 d5:file ioctl 0x0010;"},
		},
		"logging is no access": {nil, statements{"dontaudit d4 d5:file read;"}, nil},
		"permissive":           {nil, statements{"permissive d4;"}, statements{"+ permissive d4;"}},
		"a constraint goes":    {statements{limit}, nil, statements{"- " + limit, "- typeattribute d2 a2;"}},
		"exempt from a constraint": {
			statements{limit}, statements{limit, "typeattribute d4 a2;"}, statements{"+ typeattribute d4 a2;"},
		},
	} {
		d := Diff(load(t, compile(t, c.older...)), load(t, compile(t, c.newer...)))
		got := signed(d, func(r Rule) []string { return []string{r.String()} })
		if !slices.Equal(got, c.want) || d.Empty() != (c.want == nil) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}
