package why

import (
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux/policydb"
)

// The causes that only a log can show.
const (
	causeIoctl       policydb.Cause = "ioctl"
	causeNetlink     policydb.Cause = "nlmsg"
	causeAllowed     policydb.Cause = "allowed"
	causeOtherPolicy policydb.Cause = "other-policy"
)

// access is all that a diagnosis depends on.
type access struct{ source, target, class, perm, command, messageType string }

// diagnosis is why one permission was denied. It does not name the permission, so that
// denials with the same cause fall into one group.
type diagnosis struct {
	cause     policydb.Cause // of several, the one that is hardest to remove
	why       []string
	needsRule bool
	filtered  bool // allowxperm rules keep the ioctl command or the netlink message out
	booleans  map[string]bool
	risk      denial.Risk // of the missing rule
}

func (r *Report) diagnose(d denial.Denial, perm string) diagnosis {
	key := access{d.Source, d.Target, d.Class, perm, d.Fields["ioctlcmd"], d.Fields["nl-msgtype"]}
	cause, ok := r.known[key]
	if !ok {
		if len(r.known) == maxCached {
			clear(r.known)
		}
		cause = diagnose(r.built.Policy, d, perm)
		r.known[key] = cause
	}
	return cause
}

func diagnose(p *policydb.Policy, d denial.Denial, perm string) diagnosis {
	v, err := p.Check(d.Source, d.Target, d.Class, perm)
	if err != nil {
		return diagnosis{cause: causeOtherPolicy, why: []string{"the log comes from another policy: " + err.Error()}}
	}
	g := diagnosis{filtered: isFiltered(p, d, perm)}
	switch {
	case v.Allowed && g.filtered && perm == "nlmsg":
		g.cause, g.why = causeNetlink, []string{"nlmsg is allowed, but no allowxperm rule lists this type of message"}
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
				g.risk, _ = denial.Judge(p, domain.Type(d.Target), d.Class, perm)
			case policydb.CauseBoolean:
				g.booleans = reason.Booleans
				text, _, _ = strings.Cut(text, ":")
			case policydb.CauseConstraint:
				text = strings.Replace(text, " "+d.Class+" "+perm+" (", " "+d.Class+" ... (", 1)
			}
			g.why = append(g.why, text)
		}
	}
	return g
}

func isFiltered(p *policydb.Policy, d denial.Denial, perm string) bool {
	number, named := d.Xperm(perm)
	if !named {
		return false
	}
	allows := p.AllowsIoctl
	if perm == "nlmsg" {
		allows = p.AllowsNetlinkMessage
	}
	passes, err := allows(d.Source, d.Target, d.Class, number)
	return err == nil && !passes
}
