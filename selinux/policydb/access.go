package policydb

// Decision is the answer for every permission of a class, as the kernel's access file gives it.
// A permission's bit is 1 << (n-1), where n is its number in the policy.
type Decision struct {
	Allowed    uint32
	AuditAllow uint32 // grants to log
	AuditDeny  uint32 // denials to log; dontaudit rules clear bits
	Permissive bool   // the source is a permissive domain
}

// question is a query with its names looked up.
type question struct {
	source, target context
	class          id
}

func (p *Policy) contexts(source, target string) (q question, err error) {
	q.source, err = p.parseContext(source)
	if err != nil {
		return q, err
	}
	q.target, err = p.parseContext(target)
	return q, err
}

func (p *Policy) question(source, target, class string) (question, error) {
	q, err := p.contexts(source, target)
	if err == nil {
		q.class, err = p.classes.lookUp("class", class)
	}
	return q, err
}

// Access computes what a source context may do to a target context.
func (p *Policy) Access(source, target, class string) (Decision, error) {
	q, err := p.question(source, target, class)
	if err != nil {
		return Decision{}, err
	}
	return p.decide(q), nil
}

// decide applies a domain's neveraudit mark to what the rules give it.
func (p *Policy) decide(q question) Decision {
	if p.isUnconfined(q.source.typ) {
		return Decision{Allowed: ^uint32(0), Permissive: true}
	}
	d := p.decideByRules(q)
	if p.neverAudits(q.source.typ) {
		d.AuditAllow, d.AuditDeny = 0, 0
	}
	return d
}

func (p *Policy) decideByRules(q question) Decision {
	d := Decision{AuditDeny: ^uint32(0), Permissive: p.isPermissive(q.source.typ)}
	for r := range p.matching(q.source.typ, q.target.typ, q.class) {
		switch {
		case !p.enabled(r):
		case r.kind == ruleAllow:
			d.Allowed |= r.data
		case r.kind == ruleAuditAllow:
			d.AuditAllow |= r.data
		case r.kind == ruleDontAudit:
			d.AuditDeny &= r.data
		}
	}
	for _, c := range p.classes.items[q.class].constraints {
		if c.perms&d.Allowed != 0 && !p.satisfies(c, q.source, q.target) {
			d.Allowed &^= c.perms
		}
	}
	d.Allowed &^= p.barredByRoles(q) | p.barredByBounds(q)
	return d
}

// barredByRoles returns the permissions that would change the role, if no rule allows that.
func (p *Policy) barredByRoles(q question) uint32 {
	from, to := q.source.role, q.target.role
	if p.classes.names[q.class] != "process" || from == to || p.roleAllows[[2]id{from, to}] {
		return 0
	}
	process := &p.classes.items[q.class]
	return process.mask("transition") | process.mask("dyntransition")
}

// barredByBounds returns what the source's parent may not do, if typebounds gives it one.
func (p *Policy) barredByBounds(q question) uint32 {
	source, target := p.types.items[q.source.typ], p.types.items[q.target.typ]
	if !source.bounded {
		return 0
	}
	q.source.typ = source.bound
	if target.bounded {
		q.target.typ = target.bound
	}
	return ^p.decideByRules(q).Allowed
}
