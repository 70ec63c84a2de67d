package policydb

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
)

// DefaultContext returns a valid context of a type, at the lowest level. If a process can have the type, it has
// the kernel's own user and role where those may have it. Any other type gets the kernel's user and object_r.
func (p *Policy) DefaultContext(typeName string) (string, error) {
	t, err := p.types.lookUp("type", typeName)
	if err != nil {
		return "", err
	}
	if p.types.items[t].attribute {
		return "", fmt.Errorf("%s is an attribute, not a type", typeName)
	}
	kernel, ok := p.initial[initialSIDs["kernel"]]
	if !ok {
		return "", errors.New("the policy has no context for the kernel, so write whole contexts")
	}
	lowest := levelRange{kernel.low, kernel.low}
	candidates := []context{{kernel.user, kernel.role, t, lowest}}
	for n, u := range p.users.items {
		for r := range u.roles.all() {
			candidates = append(candidates, context{id(n), r, t, levelRange{u.span.low, u.span.low}})
		}
	}
	for _, c := range candidates {
		if c.role != objectRole && p.validate(c) == nil {
			return p.format(c), nil
		}
	}
	return p.format(context{kernel.user, objectRole, t, lowest}), nil
}

// Restrictions lists, as sorted statements, what can deny an access that a rule allows: the constraints, the
// attributes that they name, the allowed changes of role, and typebounds.
func (p *Policy) Restrictions() []string {
	statements := map[string]bool{}
	named := map[id]bool{}
	for n, class := range p.classes.items {
		for _, c := range class.constraints {
			perms := formatSet(class.permsOf(c.perms))
			statements[p.formatConstraint(c, p.classes.names[n], perms, math.MaxInt)] = true
			for _, t := range c.terms {
				for name := range t.written.all() {
					named[name] = true
				}
			}
		}
	}
	for n, t := range p.types.items {
		if t.attribute {
			continue
		}
		for a := range t.attributes.all() {
			if named[a] && a != id(n) {
				statements["typeattribute "+p.types.names[n]+" "+p.types.names[a]+";"] = true
			}
		}
		if t.bounded {
			statements["typebounds "+p.types.names[t.bound]+" "+p.types.names[n]+";"] = true
		}
	}
	for roles := range p.roleAllows {
		statements["allow "+p.roles.names[roles[0]]+" "+p.roles.names[roles[1]]+";"] = true
	}
	return slices.Sorted(maps.Keys(statements))
}

// permsOf returns the names of the bits of a mask, sorted.
func (c *class) permsOf(mask uint32) []string {
	var names []string
	for bit, name := range c.perms {
		if name != "" && mask&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}
