// Package policydb reads a binary SELinux policy, of version 26 to 35, and computes from it what
// the kernel would: access decisions, the labels of new objects, and which contexts are valid.
//
// It makes no use of the running kernel. A Policy never changes, so goroutines may share one.
package policydb

import (
	"slices"
)

// Policy is a parsed binary policy.
type Policy struct {
	version      uint32
	mls          bool
	allowUnknown bool
	android6     bool // its ioctl rules are in the format of Android 6

	classes    table[class]
	roles      table[role]
	types      table[typ]
	users      table[user]
	booleans   table[bool]
	levels     table[bitmap] // by sensitivity: the categories that it may have
	categories table[struct{}]
	// Unlike other sets of types, these two count from 1.
	permissive, neverAudit bitmap

	rules      []rule   // sorted by source
	firstRule  []uint32 // by source: where its rules start
	xperms     []xpermSet
	conditions []condition
	holds      []bool // by condition, under the values in booleans

	initial map[uint32]context // by SID
	genfs   []genfsEntry

	roleAllows       map[[2]id]bool
	roleTransitions  map[transitionKey]id
	rangeTransitions map[transitionKey]levelRange
	nameTransitions  []nameTransition
}

// id is the place of a symbol in its table. The file counts from 1; an id counts from 0.
type id uint16

// objectRole is object_r, which goes with every user and type.
const objectRole id = 0

// table is one kind of symbol. An alias is in ids but not in names.
type table[T any] struct {
	ids   map[string]id
	names []string
	items []T
}

type class struct {
	perms       [32]string
	constraints []constraint
	// Which side a new object takes each part of its context from; 0 means the usual one.
	defaultUser, defaultRole, defaultType, defaultRange uint32
}

type role struct{ dominates, types bitmap }

type typ struct {
	attribute  bool
	bounded    bool
	bound      id
	attributes bitmap // with the type itself
}

type user struct {
	roles bitmap
	span  levelRange
}

type transitionKey struct{ source, target, class id }

type nameTransition struct {
	name                  string
	sources               bitmap
	target, class, result id
}

// Version returns the version of the binary format.
func (p *Policy) Version() int { return int(p.version) }

// AllowsUnknown reports whether permissions that the policy does not declare are allowed.
func (p *Policy) AllowsUnknown() bool { return p.allowUnknown }

// initialSIDs are the numbers that the kernel uses. A binary policy does not keep their names.
var initialSIDs = map[string]uint32{
	"kernel": 1, "security": 2, "unlabeled": 3, "file": 5, "any_socket": 8,
	"port": 9, "netif": 10, "netmsg": 11, "node": 12, "devnull": 27,
}

// InitialContext returns the context of one of the kernel's own labels, such as "kernel", "security" or "unlabeled".
func (p *Policy) InitialContext(name string) (string, bool) {
	sid, known := initialSIDs[name]
	if c, ok := p.initial[sid]; ok && known {
		return p.format(c), true
	}
	return "", false
}

// HasPermission reports whether the policy declares the class, with that permission.
func (p *Policy) HasPermission(class, perm string) bool {
	c, ok := p.classes.ids[class]
	return ok && p.classes.items[c].mask(perm) != 0
}

func (c *class) mask(perm string) uint32 {
	if i := slices.Index(c.perms[:], perm); i >= 0 && perm != "" {
		return 1 << i
	}
	return 0
}

// HasType reports whether name is a type or an alias of one. An attribute is neither.
func (p *Policy) HasType(name string) bool {
	t, ok := p.types.ids[name]
	return ok && !p.types.items[t].attribute
}

// IsAttribute reports whether name is an attribute.
func (p *Policy) IsAttribute(name string) bool {
	t, ok := p.types.ids[name]
	return ok && p.types.items[t].attribute
}

// HasAttribute reports whether a type has an attribute.
func (p *Policy) HasAttribute(typeName, attribute string) bool {
	return p.HasType(typeName) && p.IsAttribute(attribute) &&
		p.types.items[p.types.ids[typeName]].attributes.has(p.types.ids[attribute])
}

// TypesOf returns the types that have an attribute, sorted.
func (p *Policy) TypesOf(attribute string) []string {
	a, ok := p.types.ids[attribute]
	if !ok || !p.types.items[a].attribute {
		return nil
	}
	return p.typeNames(func(t id) bool { return p.types.items[t].attributes.has(a) })
}

// PermissiveTypes returns the domains whose denials are only logged, sorted.
func (p *Policy) PermissiveTypes() []string { return p.typeNames(p.isPermissive) }

func (p *Policy) isPermissive(t id) bool { return p.permissive.has(t + 1) }
func (p *Policy) neverAudits(t id) bool  { return p.neverAudit.has(t + 1) }

// isUnconfined reports whether the kernel allows a domain everything, without looking at any rule.
func (p *Policy) isUnconfined(t id) bool { return p.isPermissive(t) && p.neverAudits(t) }

func (p *Policy) typeNames(keep func(id) bool) []string {
	var names []string
	for t, name := range p.types.names {
		if name != "" && !p.types.items[t].attribute && keep(id(t)) {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}

// Booleans returns the value of every boolean.
func (p *Policy) Booleans() map[string]bool {
	values := make(map[string]bool, len(p.booleans.ids))
	for name, b := range p.booleans.ids {
		values[name] = p.booleans.items[b]
	}
	return values
}

// WithBooleans returns the policy with some booleans changed. Like the kernel when it carries
// values over to a new policy, it passes over names that the policy lacks.
func (p *Policy) WithBooleans(values map[string]bool) *Policy {
	changed := *p
	changed.booleans.items = slices.Clone(p.booleans.items)
	for name, value := range values {
		if b, ok := p.booleans.ids[name]; ok {
			changed.booleans.items[b] = value
		}
	}
	changed.evaluateConditions()
	return &changed
}
