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
	if q.source, err = p.parseContext(source); err != nil {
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

func (p *Policy) decide(q question) Decision {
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
	if p.classes.names[q.class] != "process" || q.source.role == q.target.role || p.roleAllows[[2]id{q.source.role, q.target.role}] {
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
	if q.source.typ = source.bound; target.bounded {
		q.target.typ = target.bound
	}
	return ^p.decide(q).Allowed
}

// AllowsIoctl reports whether allowxperm rules let an ioctl command through. Where the two types have
// no such rule, every command passes. The permission ioctl is needed as well; ask Check about that.
func (p *Policy) AllowsIoctl(source, target, class string, command uint16) (bool, error) {
	q, err := p.question(source, target, class)
	if err != nil {
		return false, err
	}
	filtered := false
	for r := range p.matching(q.source.typ, q.target.typ, q.class) {
		if r.kind < ruleAllowIoctl || !p.enabled(r) {
			continue
		}
		if filtered = true; r.kind == ruleAllowIoctl && p.ioctls[r.data].has(command) {
			return true, nil
		}
	}
	return !filtered, nil
}
