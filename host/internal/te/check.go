package te

import (
	"iter"
	"math/bits"
	"slices"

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
