package policydb

import (
	"iter"
	"slices"
)

// TypeID is a place in the result of Policy.Types. It means nothing to another policy.
type TypeID uint16

// ClassID is a place in the result of Policy.Classes. It means nothing to another policy.
type ClassID uint16

// Type is a type or an attribute.
type Type struct {
	// Name is empty for a number that the compiler left unused, such as that of an attribute which it expanded.
	Name      string
	Aliases   []string // sorted
	Attribute bool
	// Members are the types that the name stands for, in ascending order. A type stands for itself.
	Members []TypeID
}

// Types lists the types and attributes. Each call makes the list anew.
func (p *Policy) Types() []Type {
	types := make([]Type, len(p.types.items))
	for n, t := range p.types.items {
		types[n].Name, types[n].Attribute = p.types.names[n], t.attribute
		if t.attribute || types[n].Name == "" {
			continue
		}
		for a := range t.attributes.all() {
			types[a].Members = append(types[a].Members, TypeID(n))
		}
	}
	for name, n := range p.types.ids {
		if name != types[n].Name {
			types[n].Aliases = append(types[n].Aliases, name)
		}
	}
	for _, t := range types {
		slices.Sort(t.Aliases)
	}
	return types
}

// Class is a class of objects.
type Class struct {
	Name string
	// Perms names the bits of Rule.Perms and of a Decision, from the lowest. An unused bit has no name.
	Perms [32]string
}

// Classes lists the classes. Each call makes the list anew.
func (p *Policy) Classes() []Class {
	classes := make([]Class, len(p.classes.items))
	for n, c := range p.classes.items {
		classes[n] = Class{p.classes.names[n], c.perms}
	}
	return classes
}

// RuleKind is the keyword of a rule.
type RuleKind string

// The kinds of rule.
const (
	Allow           RuleKind = "allow"
	AuditAllow      RuleKind = "auditallow"
	DontAudit       RuleKind = "dontaudit"
	AllowXperm      RuleKind = "allowxperm"
	AuditAllowXperm RuleKind = "auditallowxperm"
	DontAuditXperm  RuleKind = "dontauditxperm"
	TypeTransition  RuleKind = "type_transition"
	TypeMember      RuleKind = "type_member"
	TypeChange      RuleKind = "type_change"
)

// Rule is a rule as the compiler stored it. Its source and target may be attributes, and it may be the sum of
// several statements or a part of one.
type Rule struct {
	Kind           RuleKind
	Source, Target TypeID
	Class          ClassID

	// Perms is what an allow, auditallow or dontaudit rule lists. A * or ~ also sets bits that have no name.
	Perms uint32
	// Xperms is what an allowxperm, auditallowxperm or dontauditxperm rule lists.
	Xperms Xperms
	// Result is the type that a type_transition, type_member or type_change rule gives.
	Result TypeID
	// Name is that of the new object, if a type_transition is for one name only.
	Name string

	// Condition is the expression of the if statement around the rule, if there is one.
	Condition string
	Else      bool // the rule counts while the condition is false
	Enabled   bool // the rule counts under the present values of the booleans
}

// Rules yields every rule between types, enabled or not, in no promised order.
func (p *Policy) Rules() iter.Seq[Rule] {
	return func(yield func(Rule) bool) {
		conditions := make([]string, len(p.conditions))
		for n, c := range p.conditions {
			conditions[n] = p.formatCondition(c)
		}
		for _, r := range p.rules {
			listed := p.listed(r)
			if r.branch != 0 {
				listed.Condition, listed.Else = conditions[r.branch.condition()], !r.branch.side()
			}
			if !yield(listed) {
				return
			}
		}
		for _, t := range p.nameTransitions {
			listed := Rule{Kind: TypeTransition, Target: TypeID(t.target), Class: ClassID(t.class),
				Result: TypeID(t.result), Name: t.name, Enabled: true}
			for source := range t.sources.all() {
				listed.Source = TypeID(source)
				if !yield(listed) {
					return
				}
			}
		}
	}
}

// listed returns a rule in its public form, less its condition.
func (p *Policy) listed(r rule) Rule {
	l := Rule{Source: TypeID(r.source), Target: TypeID(r.target), Class: ClassID(r.class), Enabled: p.enabled(r)}
	switch r.kind {
	case ruleAllow:
		l.Kind, l.Perms = Allow, r.data
	case ruleAuditAllow:
		l.Kind, l.Perms = AuditAllow, r.data
	case ruleDontAudit:
		l.Kind, l.Perms = DontAudit, ^r.data
	case ruleAllowXperm:
		l.Kind, l.Xperms = AllowXperm, Xperms{&p.xperms[r.data]}
	case ruleAuditAllowXperm:
		l.Kind, l.Xperms = AuditAllowXperm, Xperms{&p.xperms[r.data]}
	case ruleDontAuditXperm:
		l.Kind, l.Xperms = DontAuditXperm, Xperms{&p.xperms[r.data]}
	case ruleTransition:
		l.Kind, l.Result = TypeTransition, TypeID(r.data)
	case ruleMember:
		l.Kind, l.Result = TypeMember, TypeID(r.data)
	case ruleChange:
		l.Kind, l.Result = TypeChange, TypeID(r.data)
	}
	return l
}

// Xperms is a set of ioctl commands or of netlink message types. Its zero value is empty.
type Xperms struct{ set *xpermSet }

// Perm returns the permission that the numbers refine: "ioctl" or "nlmsg".
func (x Xperms) Perm() string {
	if x.set != nil && x.set.kind == netlinkMessages {
		return "nlmsg"
	}
	return "ioctl"
}

// Ranges yields the first and last number of each run, in ascending order.
func (x Xperms) Ranges() iter.Seq2[uint16, uint16] {
	return func(yield func(first, last uint16) bool) {
		for bit := 0; x.set != nil && bit < 256; bit++ {
			if !x.set.hasBit(byte(bit)) {
				continue
			}
			start := bit
			for bit < 255 && x.set.hasBit(byte(bit+1)) {
				bit++
			}
			first, last := int(x.set.high)<<8|start, int(x.set.high)<<8|bit
			if x.set.kind == ioctlDrivers {
				first, last = start<<8, bit<<8|0xff
			}
			if !yield(uint16(first), uint16(last)) {
				return
			}
		}
	}
}
