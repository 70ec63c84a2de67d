package te

import (
	"iter"
	"maps"
	"math/bits"
	"slices"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// Verdict is the result of Check.
type Verdict struct {
	// Broken lists the neverallows that the compiled policy breaks, in the order of the source.
	Broken []Breach
	// Undecided lists those that only the compiler can judge, such as one that names a type which does not exist.
	Undecided []*Rule
}

// Breach is a neverallow that is broken.
type Breach struct {
	Neverallow *Rule

	checker *checker
	rule    *resolved
}

// Check checks the neverallows against the compiled policy. Like the compilers, it counts a conditional rule
// whatever the values of the booleans.
func (r *Rules) Check() Verdict {
	var v Verdict
	if r.irregular {
		return v
	}
	c := newChecker(r)
	var all, plain, extended []*resolved
	for _, rule := range r.rules {
		if !rule.isNeverallow() {
			continue
		}
		n, ok := c.resolve(rule)
		switch {
		case !ok || rule.Kind == NeverallowXperm && c.conditionalXperms:
			v.Undecided = append(v.Undecided, rule)
		case rule.Kind == Neverallow:
			all, plain = append(all, n), append(plain, n)
		default:
			all, extended = append(all, n), append(extended, n)
		}
	}
	for block := range slices.Chunk(plain, 64) {
		c.checkBlock(block)
	}
	c.checkXperms(extended)
	for _, n := range all {
		if n.broken {
			v.Broken = append(v.Broken, Breach{n.Rule, c, n})
		}
	}
	return v
}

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
	for _, attribute := range r.defined {
		operands := node{list: r.definitions[attribute]}.words()
		if slices.ContainsFunc(operands, func(name string) bool { return uncertain[name] }) {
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
		names := slices.Concat(rule.sources.included, rule.sources.excluded, rule.targets.included, rule.targets.excluded)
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

// checkBlock checks up to 64 neverallows at once. Each has one bit of a word, and a table gives the word of those that
// speak of a source, of a target, or of a permission. So a compiled rule costs a few look-ups for the whole block.
func (c *checker) checkBlock(block []*resolved) {
	bySource, byTarget := make([]uint64, len(c.types)), make([]uint64, len(c.types))
	byPerm, byClass := make([][32]uint64, len(c.classes)), make([]uint64, len(c.classes))
	var onSelf uint64
	for i, n := range block {
		bit := uint64(1) << i
		for t := range n.sourceSet.all() {
			bySource[t] |= bit
		}
		for t := range n.targetSet.all() {
			byTarget[t] |= bit
		}
		for _, m := range n.masks {
			byClass[m.class] |= bit
			for rest := m.perms; rest != 0; rest &= rest - 1 {
				byPerm[m.class][bits.TrailingZeros32(rest)] |= bit
			}
		}
		if n.targets.self {
			onSelf |= bit
		}
	}
	for n := range c.types {
		for _, member := range c.types[n].Members {
			bySource[n] |= bySource[member]
			byTarget[n] |= byTarget[member]
		}
	}
	var broken uint64
	for _, a := range c.allows {
		suspects := bySource[a.source] & (byTarget[a.target] | onSelf) & byClass[a.class]
		if suspects == 0 {
			continue
		}
		var onPerms uint64
		for rest := a.perms; rest != 0; rest &= rest - 1 {
			onPerms |= byPerm[a.class][bits.TrailingZeros32(rest)]
		}
		suspects &= onPerms
		broken |= suspects & byTarget[a.target]
		if suspects&onSelf != 0 {
			for t := range c.sharedMembers(a.source, a.target) {
				broken |= suspects & onSelf & bySource[t]
			}
		}
	}
	for i, n := range block {
		n.broken = broken&(1<<i) != 0
	}
}

// sharedMembers yields the types that both of two types or attributes stand for.
func (c *checker) sharedMembers(a, b policydb.TypeID) iter.Seq[policydb.TypeID] {
	fewer, more := c.types[a].Members, c.types[b].Members
	if len(fewer) > len(more) {
		fewer, more = more, fewer
	}
	return func(yield func(policydb.TypeID) bool) {
		for _, t := range fewer {
			if _, found := slices.BinarySearch(more, t); found && !yield(t) {
				return
			}
		}
	}
}
