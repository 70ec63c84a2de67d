package why

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
)

// The causes that only a log can show.
const (
	causeIoctl       policydb.Cause = "ioctl"
	causeAllowed     policydb.Cause = "allowed"
	causeOtherPolicy policydb.Cause = "other-policy"
)

// access is all that a diagnosis depends on.
type access struct{ source, target, class, perm, command string }

// diagnosis is why one permission was denied. It does not name the permission, so that
// denials with the same cause fall into one group.
type diagnosis struct {
	cause     policydb.Cause // of several, the one that is hardest to remove
	why       []string
	needsRule bool
	filtered  bool // allowxperm rules keep the ioctl command out
	booleans  map[string]bool
}

func (r *Report) diagnose(d *denial, perm string) diagnosis {
	key := access{d.source, d.target, d.class, perm, d.fields["ioctlcmd"]}
	cause, ok := r.known[key]
	if !ok {
		if len(r.known) == maxCached {
			clear(r.known)
		}
		cause = diagnose(r.policy, d, perm)
		r.known[key] = cause
	}
	return cause
}

func diagnose(p *policydb.Policy, d *denial, perm string) diagnosis {
	v, err := p.Check(d.source, d.target, d.class, perm)
	if err != nil {
		return diagnosis{cause: causeOtherPolicy, why: []string{"the log comes from another policy: " + err.Error()}}
	}
	var g diagnosis
	if command, ok := d.command(); ok && perm == "ioctl" {
		passes, err := p.AllowsIoctl(d.source, d.target, d.class, command)
		g.filtered = err == nil && !passes
	}
	switch {
	case v.Allowed && g.filtered:
		g.cause, g.why = causeIoctl, []string{"ioctl is allowed, but no allowxperm rule lists this command"}
	case v.Allowed && !slices.ContainsFunc(v.Reasons, func(r policydb.Reason) bool { return r.Booleans == nil }):
		g.cause, g.booleans = policydb.CauseBoolean, v.Reasons[0].Booleans
		g.why = []string{"the rule for it depends on " + strings.Join(slices.Sorted(maps.Keys(g.booleans)), " and ") +
			", and the system did not have the default value"}
	case v.Allowed:
		g.cause, g.why = causeAllowed, []string{"this policy allows it, so another was in force when it was logged"}
	default:
		for _, reason := range v.Reasons {
			g.cause = reason.Cause
			text := reason.Text
			switch reason.Cause {
			case policydb.CauseMissingRule:
				g.needsRule, text = true, "a rule is missing"
			case policydb.CauseBoolean:
				g.booleans = reason.Booleans
				text, _, _ = strings.Cut(text, ":")
			case policydb.CauseConstraint:
				text = strings.Replace(text, " "+d.class+" "+perm+" (", " "+d.class+" ... (", 1)
			}
			g.why = append(g.why, text)
		}
	}
	return g
}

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
	if len(g.commands) > 0 {
		var commands []string
		for _, command := range slices.Sorted(slices.Values(g.commands)) {
			commands = append(commands, fmt.Sprintf("%#x", command))
		}
		rules = append(rules, fmt.Sprintf("allowxperm %s %s:%s ioctl %s;", f.Source, target, f.Class, set(commands)))
	}
	if f.Cause == policydb.CauseMissingRule || f.Cause == causeIoctl {
		f.Rule = strings.Join(rules, " ")
		if why, fix := r.likelierFix(f, g.first); fix != nil {
			f.Why, f.Fix = append(slices.Clone(f.Why), why), fix
		} else {
			f.Fix = []string{f.Rule}
		}
		return
	}
	for _, name := range slices.Sorted(maps.Keys(g.cause.booleans)) {
		f.Fix = append(f.Fix, "setsebool "+name+map[bool]string{true: " on", false: " off"}[g.cause.booleans[name]])
	}
	source, object := strings.SplitN(g.first.source, ":", 4), strings.SplitN(g.first.target, ":", 4)
	switch f.Cause {
	case policydb.CauseConstraint:
		f.Fix = append(f.Fix, "no allow rule overrides a constraint: change one of the two contexts, or give a type an attribute that it exempts",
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
