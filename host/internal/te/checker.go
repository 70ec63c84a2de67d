package te

import (
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// checker holds a policy in the form of bitmaps.
type checker struct {
	*Rules
	everyType bitset
	members   map[string]bitset // by attribute
	typeIDs   map[string]policydb.TypeID
	classIDs  map[string]policydb.ClassID
	kept      [][]policydb.TypeID // see keptNames
	// uncertain holds the attributes whose members are not known.
	uncertain map[string]bool

	allows []allow
	// xpermRules holds the allowxperm rules, and the allow rules that they can refine.
	xpermRules        map[xpermKey][]xpermRule
	conditionalXperms bool

	// statements is filled in when a breach is blamed.
	statements []*resolved
}

// allow is a compiled allow rule. There are many, and each is visited often, so it is small.
type allow struct {
	source, target policydb.TypeID
	class          policydb.ClassID
	perms          uint32
}

func newChecker(r *Rules) *checker {
	c := &checker{
		Rules: r, members: map[string]bitset{}, typeIDs: map[string]policydb.TypeID{},
		classIDs: map[string]policydb.ClassID{}, xpermRules: map[xpermKey][]xpermRule{},
	}
	c.everyType = c.newSet()
	for name := range r.attributes {
		c.members[name] = c.newSet()
	}
	for n, t := range r.types {
		id := policydb.TypeID(n)
		if t.Attribute {
			c.members[t.Name] = c.newSet()
		} else if t.Name != "" {
			c.everyType.add(id)
			c.typeIDs[t.Name] = id
		}
	}
	for t := range c.everyType.all() {
		for _, name := range r.names[r.types[t].Name] {
			if members, isAttribute := c.members[name]; isAttribute {
				members.add(t)
			} else {
				c.typeIDs[name] = t
			}
		}
	}
	c.kept, c.uncertain = c.keptNames(), r.uncertainAttributes()
	refined := make([]uint32, len(r.classes))
	for n, class := range r.classes {
		c.classIDs[class.Name] = policydb.ClassID(n)
		refined[n] = maskOf(set{included: xpermPerms}, &class)
	}
	for rule := range r.policy.Rules() {
		if rule.Kind == policydb.Allow {
			c.allows = append(c.allows, allow{rule.Source, rule.Target, rule.Class, rule.Perms})
		}
		if rule.Kind == policydb.AllowXperm || rule.Kind == policydb.Allow && rule.Perms&refined[rule.Class] != 0 {
			key := xpermKey{rule.Source, rule.Class}
			c.xpermRules[key] = append(c.xpermRules[key],
				xpermRule{rule.Target, rule.Condition != "", rule.Perms, rule.Xperms.Perm(), xperm.Of(rule.Xperms)})
			c.conditionalXperms = c.conditionalXperms || rule.Kind == policydb.AllowXperm && rule.Condition != ""
		}
	}
	return c
}

// uncertainAttributes finds those that the binary does not keep, and that a module may add to in a way not understood.
func (r *Rules) uncertainAttributes() map[string]bool {
	uncertain := map[string]bool{}
	if !r.unread["typeattributeset"] {
		return uncertain
	}
	// A name that is declared inside a block or an optional is unread too.
	maps.Copy(uncertain, r.unread)
	kept := map[string]bool{}
	for _, t := range r.types {
		for _, name := range append([]string{t.Name}, t.Aliases...) {
			kept[name] = len(t.Members) > 0
		}
	}
	maps.DeleteFunc(uncertain, func(name string, _ bool) bool { return kept[name] })
	isUncertain := func(name string) bool {
		return uncertain[name] || !kept[name] && strings.Contains(name, ".") // it may lie in a block
	}
	for _, attribute := range r.defined {
		if slices.ContainsFunc(node{list: r.definitions[attribute]}.words(), isUncertain) {
			uncertain[attribute] = true
		}
	}
	return uncertain
}

func (c *checker) newSet() bitset { return make(bitset, (len(c.types)+63)/64) }

// resolved is a statement with its names looked up.
type resolved struct {
	*Rule
	sourceSet, targetSet bitset
	masks                []classMask
	broken               bool
}

type classMask struct {
	class policydb.ClassID
	perms uint32
}

func (r *resolved) mask(class policydb.ClassID) uint32 {
	var perms uint32
	for _, m := range r.masks {
		if m.class == class {
			perms |= m.perms
		}
	}
	return perms
}

// resolve reports false for a statement that the compiler would refuse, or whose meaning depends on its release.
func (c *checker) resolve(rule *Rule) (*resolved, bool) {
	rule.load()
	sources, sourcesKnown := c.typesOf(rule.sources)
	targets, targetsKnown := c.typesOf(rule.targets)
	r := &resolved{Rule: rule, sourceSet: sources, targetSet: targets}
	ok := sourcesKnown && targetsKnown &&
		!rule.classes.complement && rule.classes.excluded == nil && rule.perms.excluded == nil
	if rule.module == "" {
		// policy.conf must compile without the modules.
		s, t := rule.sources, rule.targets
		names := slices.Concat(s.included, s.excluded, t.included, t.excluded)
		ok = ok && !slices.ContainsFunc(names, func(name string) bool { return !c.inConf[name] })
	}
	if rule.Kind == NeverallowXperm {
		ok = ok && !rule.perms.complement && len(rule.perms.included) == 1 && overlap(rule.perms.included, xpermPerms)
	}
	for _, name := range rule.classes.included {
		id, known := c.classIDs[name]
		if !known {
			return r, false
		}
		class := &c.classes[id]
		for _, perm := range rule.perms.included {
			ok = ok && slices.Contains(class.Perms[:], perm)
		}
		r.masks = append(r.masks, classMask{id, maskOf(rule.perms, class)})
	}
	return r, ok
}

func (c *checker) typesOf(s set) (types bitset, known bool) {
	known = true
	union := func(names []string) bitset {
		all := c.newSet()
		for _, name := range names {
			if t, isType := c.typeIDs[name]; isType {
				all.add(t)
				continue
			}
			members, isAttribute := c.members[name]
			all.addAll(members)
			known = known && isAttribute && !c.uncertain[name]
		}
		return all
	}
	types = union(s.included)
	if s.excluded != nil {
		types.removeAll(union(s.excluded))
	}
	if s.complement {
		inside := types
		types = slices.Clone(c.everyType)
		types.removeAll(inside)
	}
	return types, known
}
