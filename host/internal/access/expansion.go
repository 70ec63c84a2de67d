package access

import (
	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// expansion is what one domain may do to the objects of one class, type by type.
type expansion struct {
	domain string
	class  *sharedClass

	allowed     map[place]uint64  // the permissions that each branch adds
	possible    map[string]uint64 // by target: the permissions under any branch
	transitions map[transition]bool
	xperms      []*grant
}

type place struct {
	target string
	branch Branch
}

type transition struct {
	place
	result, name string
}

func expand(domain string, class *sharedClass, grants []*grant) expansion {
	e := expansion{domain, class, map[place]uint64{}, map[string]uint64{}, map[transition]bool{}, nil}
	for _, g := range grants {
		if g.class != class {
			continue
		}
		switch g.kind {
		case policydb.Allow:
			for _, target := range g.targets.names {
				e.allowed[place{target, g.branch}] |= g.perms
				e.possible[target] |= g.perms
			}
		case policydb.TypeTransition:
			for _, target := range g.targets.names {
				e.transitions[transition{place{target, g.branch}, g.result, g.name}] = true
			}
		default:
			e.xperms = append(e.xperms, g)
		}
	}
	// A condition adds nothing to what is always allowed.
	for at := range e.allowed {
		if at.branch.Condition != "" {
			e.allowed[at] &^= e.allowed[place{target: at.target}]
		}
	}
	return e
}

// beyond returns the rules for what e grants and the other does not.
func (e expansion) beyond(other expansion) []Rule {
	var rules []Rule
	for at, perms := range e.allowed {
		extra := perms &^ other.allowed[at]
		if extra != 0 {
			r := e.rule(policydb.Allow, at)
			r.Perms = permNames(e.class.perms, extra)
			rules = append(rules, r)
		}
	}
	for t := range e.transitions {
		if !other.transitions[t] {
			r := e.rule(policydb.TypeTransition, t.place)
			r.Result, r.Name = t.result, t.name
			rules = append(rules, r)
		}
	}
	if len(e.xperms)+len(other.xperms) > 0 {
		rules = append(rules, e.numbersBeyond(other, "ioctl")...)
		rules = append(rules, e.numbersBeyond(other, "nlmsg")...)
	}
	return rules
}

func (e expansion) numbersBeyond(other expansion, perm string) []Rule {
	var rules []Rule
	mask := e.class.mask(perm)
	for target, perms := range e.possible {
		if perms&mask == 0 {
			continue
		}
		extra, limited := e.numbers(target, perm)
		if other.possible[target]&mask != 0 {
			theirs, _ := other.numbers(target, perm)
			extra = extra.Without(theirs)
		} else if !limited {
			continue // the allow rule says it all
		}
		if len(extra) > 0 {
			r := e.rule(policydb.AllowXperm, place{target: target})
			r.Perms, r.Numbers = []string{perm}, extra.Words(numberFormat)
			rules = append(rules, r)
		}
	}
	return rules
}

// numbers returns those that pass. As in the kernel, all do until one extended rule of any kind limits them.
func (e expansion) numbers(target, perm string) (passing xperm.Set, limited bool) {
	for _, g := range e.xperms {
		if !g.targets.has(target) {
			continue
		}
		limited = true
		if g.kind == policydb.AllowXperm && g.xperm == perm {
			passing = append(passing, *g.numbers...)
		}
	}
	if !limited {
		return xperm.All, false
	}
	return passing.Union(nil), true
}

func (e expansion) rule(kind policydb.RuleKind, at place) Rule {
	return Rule{Kind: kind, Source: e.domain, Target: at.target, Class: e.class.name, Branch: at.branch}
}
