package why

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
)

// advise fills in the fix.
func (r *Report) advise(f *Finding, g *group) {
	target := f.Target
	if target == f.Source {
		target = "self"
	}
	var rules []string
	if g.cause.needsRule {
		rules = append(rules, allowRule(f, target))
	}
	for _, perm := range slices.Sorted(maps.Keys(g.xperms)) {
		var numbers []string
		for _, number := range slices.Sorted(slices.Values(g.xperms[perm])) {
			numbers = append(numbers, fmt.Sprintf("%#x", number))
		}
		rules = append(rules, fmt.Sprintf("allowxperm %s %s:%s %s %s;", f.Source, target, f.Class, perm, set(numbers)))
	}
	if f.Cause == policydb.CauseMissingRule || f.Cause == causeIoctl || f.Cause == causeNetlink {
		f.Rule = strings.Join(rules, " ")
		if why, fix := (labelAdvice{f, r.policy, g.first}).likelierFix(); fix != nil {
			f.Why, f.Fix = append(slices.Clone(f.Why), why), fix
		} else {
			f.Fix = []string{f.Rule}
		}
		return
	}
	for _, name := range slices.Sorted(maps.Keys(g.cause.booleans)) {
		value := "off"
		if g.cause.booleans[name] {
			value = "on"
		}
		f.Fix = append(f.Fix, "setsebool "+name+" "+value)
	}
	source, object := strings.SplitN(g.first.source, ":", 4), strings.SplitN(g.first.target, ":", 4)
	switch f.Cause {
	case policydb.CauseConstraint:
		f.Fix = append(f.Fix, "no allow rule overrides a constraint: "+
			"change one of the two contexts, or give a type an attribute that it exempts",
			"source "+g.first.source+", target "+g.first.target)
	case policydb.CauseRole:
		f.Fix = append(f.Fix, "allow "+source[1]+" "+object[1]+";")
	case policydb.CauseBounds:
		f.Fix = append(f.Fix, "allow the bounding type the same access")
	case policydb.CauseUndeclared:
		f.Fix = append(f.Fix, "declare it in security_classes and access_vectors, then: "+allowRule(f, target))
	}
	for _, rule := range rules {
		f.Fix = append(f.Fix, "and add: "+rule)
	}
}

func allowRule(f *Finding, target string) string {
	return fmt.Sprintf("allow %s %s:%s %s;", f.Source, target, f.Class, set(f.Perms))
}

func set(names []string) string {
	if len(names) == 1 {
		return names[0]
	}
	return "{ " + strings.Join(names, " ") + " }"
}
