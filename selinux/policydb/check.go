package policydb

import (
	"fmt"
	"slices"
	"strings"
)

// Verdict is the answer for one permission, with its reasons.
type Verdict struct {
	Allowed bool `json:"allowed"`
	// Permissive means that the source is a permissive domain: a denial is logged but not enforced.
	Permissive bool `json:"permissive"`
	// Audited means that the kernel would log this outcome.
	Audited bool `json:"audited"`
	// Reasons is never empty. For a denial it holds everything that stands in the way.
	Reasons []Reason `json:"reasons"`
}

// Reason is one cause of a Verdict.
type Reason struct {
	Cause Cause  `json:"cause"`
	Text  string `json:"text"`
	// Booleans holds, for CauseBoolean, the fewest changes that enable the rule.
	// For a CauseRule that is conditional, it holds the present values of the condition's booleans.
	Booleans map[string]bool `json:"booleans,omitempty"`
}

// Cause is a kind of Reason.
type Cause string

// The causes. Only CauseRule, CauseUndeclared and CauseUnconfined can allow.
const (
	CauseRule        Cause = "rule"
	CauseUndeclared  Cause = "undeclared"
	CauseMissingRule Cause = "missing-rule"
	CauseBoolean     Cause = "boolean"
	CauseConstraint  Cause = "constraint"
	CauseRole        Cause = "role"
	CauseBounds      Cause = "bounds"
	CauseUnconfined  Cause = "unconfined"
)

// String joins the reasons into one line.
func (v Verdict) String() string {
	texts := make([]string, len(v.Reasons))
	for i, r := range v.Reasons {
		texts[i] = r.Text
	}
	return strings.Join(texts, "; ")
}

// Check says whether a source context has one permission on a target context, and why.
// Only an invalid context is an error: the policy itself says what an undeclared permission gets.
func (p *Policy) Check(source, target, class, perm string) (Verdict, error) {
	q, err := p.contexts(source, target)
	if err != nil {
		return Verdict{}, err
	}
	if p.isUnconfined(q.source.typ) {
		text := p.types.names[q.source.typ] + " is both permissive and neveraudit, so the kernel allows it everything"
		return Verdict{Allowed: true, Permissive: true, Reasons: []Reason{{Cause: CauseUnconfined, Text: text}}}, nil
	}
	if !p.HasPermission(class, perm) {
		return p.undeclared(q, class, perm), nil
	}
	q.class = p.classes.ids[class]
	mask := p.classes.items[q.class].mask(perm)
	d := p.decide(q)
	v := Verdict{Allowed: d.Allowed&mask != 0, Permissive: d.Permissive}
	var enabled, disabled []rule
	for r := range p.matching(q.source.typ, q.target.typ, q.class) {
		switch {
		case r.kind != ruleAllow || r.data&mask == 0:
		case p.enabled(r):
			enabled = append(enabled, r)
		default:
			disabled = append(disabled, r)
		}
	}
	if v.Allowed {
		v.Audited = d.AuditAllow&mask != 0
		for _, r := range enabled[:min(len(enabled), maxReasons)] {
			v.Reasons = append(v.Reasons, Reason{CauseRule, p.formatRule(r, perm), p.booleansOf(r.branch)})
		}
		slices.SortFunc(v.Reasons, func(a, b Reason) int { return strings.Compare(a.Text, b.Text) })
		return v, nil
	}
	v.Audited = d.AuditDeny&mask != 0
	if len(enabled) == 0 {
		v.Reasons = append(v.Reasons, p.missingRule(q, perm, disabled))
	}
	v.Reasons = append(v.Reasons, p.prohibitions(q, perm, mask)...)
	return v, nil
}

func (p *Policy) undeclared(q question, class, perm string) Verdict {
	what, does := "class "+printable(class), "denies"
	if _, ok := p.classes.ids[class]; ok {
		what = "permission " + printable(perm) + " in " + what
	}
	if p.allowUnknown {
		does = "allows"
	}
	text := fmt.Sprintf("the policy has no %s, and %s what it does not declare", what, does)
	return Verdict{
		Allowed:    p.allowUnknown,
		Permissive: p.isPermissive(q.source.typ),
		Audited:    !p.allowUnknown && !p.neverAudits(q.source.typ),
		Reasons:    []Reason{{Cause: CauseUndeclared, Text: text}},
	}
}

// maxReasons bounds the rules and constraints that are put into words, however many a policy holds.
const maxReasons = 64

// maxNames bounds each set of names in a reason.
const maxNames = 8

func (p *Policy) missingRule(q question, perm string, disabled []rule) Reason {
	best := Reason{Cause: CauseMissingRule, Text: fmt.Sprintf("no rule allows %s %s:%s %s",
		p.types.names[q.source.typ], p.types.names[q.target.typ], p.classes.names[q.class], perm)}
	for _, r := range disabled[:min(len(disabled), maxReasons)] {
		switches := p.switchesFor(r.branch)
		if switches == nil || best.Booleans != nil && len(switches) >= len(best.Booleans) {
			continue
		}
		var states []string
		for name, wanted := range switches {
			if wanted {
				states = append(states, "boolean "+name+" is off")
			} else {
				states = append(states, "boolean "+name+" is on")
			}
		}
		slices.Sort(states)
		best = Reason{CauseBoolean, strings.Join(states, " and ") + ": " + p.formatRule(r, perm), switches}
	}
	return best
}

// prohibitions returns what would deny the permission even with an allow rule.
func (p *Policy) prohibitions(q question, perm string, mask uint32) []Reason {
	var reasons []Reason
	for _, c := range p.classes.items[q.class].constraints {
		if c.perms&mask != 0 && len(reasons) < maxReasons && !p.satisfies(c, q.source, q.target) {
			text := "a constraint forbids it: " + p.formatConstraint(c, p.classes.names[q.class], perm, maxNames)
			reasons = append(reasons, Reason{Cause: CauseConstraint, Text: text})
		}
	}
	if p.barredByRoles(q)&mask != 0 {
		text := fmt.Sprintf("no rule allows the change from role %s to role %s",
			p.roles.names[q.source.role], p.roles.names[q.target.role])
		reasons = append(reasons, Reason{Cause: CauseRole, Text: text})
	}
	if p.barredByBounds(q)&mask != 0 {
		text := fmt.Sprintf("typebounds limits %s to what %s may do, and that is denied too",
			p.types.names[q.source.typ], p.types.names[p.types.items[q.source.typ].bound])
		reasons = append(reasons, Reason{Cause: CauseBounds, Text: text})
	}
	return reasons
}

// formatRule writes an allow rule, for one of its permissions.
func (p *Policy) formatRule(r rule, perm string) string {
	text := fmt.Sprintf("allow %s %s:%s %s;",
		p.types.names[r.source], p.types.names[r.target], p.classes.names[r.class], perm)
	if r.branch == 0 {
		return text
	}
	condition := p.formatCondition(p.conditions[r.branch.condition()])
	if r.branch.side() {
		return "if (" + condition + ") { " + text + " }"
	}
	return "if (" + condition + ") { } else { " + text + " }"
}
