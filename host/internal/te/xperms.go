package te

import (
	"slices"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// xpermPerms are the permissions that numbers can refine.
var xpermPerms = []string{"ioctl", "nlmsg"}

type xpermKey struct {
	source policydb.TypeID
	class  policydb.ClassID
}

// xpermRule is a compiled allowxperm rule, or an allow rule that one could refine.
type xpermRule struct {
	target      policydb.TypeID
	conditional bool
	perms       uint32 // of an allow rule
	perm        string // that the numbers of an allowxperm rule refine
	numbers     xperm.Set
}

// xpermRow is what the compiled policy says of one source type, class and permission, as sets of targets.
type xpermRow struct {
	granted  bitset // an allow rule has the permission
	filtered bitset // an allowxperm rule applies
	// open holds the targets on which every number counts as granted. The compilers do not let an allowxperm rule
	// outside a condition narrow an allow rule inside it.
	open  bitset
	lists []xpermRule // the allowxperm rules for the permission
}

func (c *checker) newRow() *xpermRow {
	return &xpermRow{granted: c.newSet(), filtered: c.newSet(), open: c.newSet()}
}

// keptNames returns, by type, the type and those of its attributes that compiled rules can name.
func (c *checker) keptNames() [][]policydb.TypeID {
	names := make([][]policydb.TypeID, len(c.types))
	for n, t := range c.types {
		for _, member := range t.Members {
			names[member] = append(names[member], policydb.TypeID(n))
		}
	}
	return names
}

// fill computes a row, and reports whether it grants anything.
func (c *checker) fill(row *xpermRow, source policydb.TypeID, m classMask, perm string) bool {
	if !slices.ContainsFunc(c.kept[source], func(n policydb.TypeID) bool {
		return c.xpermRules[xpermKey{n, m.class}] != nil
	}) {
		return false
	}
	clear(row.granted)
	clear(row.filtered)
	clear(row.open)
	row.lists = row.lists[:0]
	for _, name := range c.kept[source] {
		for _, rule := range c.xpermRules[xpermKey{name, m.class}] {
			switch {
			case rule.numbers != nil:
				c.addMembers(row.filtered, rule.target)
				if rule.perm == perm {
					row.lists = append(row.lists, rule)
				}
			case rule.perms&m.perms == 0:
			case rule.conditional:
				c.addMembers(row.open, rule.target)
			default:
				c.addMembers(row.granted, rule.target)
			}
		}
	}
	for i, granted := range row.granted {
		row.granted[i] |= row.open[i]
		row.open[i] |= granted &^ row.filtered[i]
	}
	return row.granted.meets(row.granted)
}

func (c *checker) addMembers(to bitset, name policydb.TypeID) {
	if t := &c.types[name]; t.Attribute && len(t.Members) > len(to) {
		to.addAll(c.members[t.Name])
		return
	}
	for _, member := range c.types[name].Members {
		to.add(member)
	}
}

// checkXperms computes each row once, and holds it against all the neverallowxperm rules that speak of it.
func (c *checker) checkXperms(all []*resolved) {
	type subject struct {
		classMask
		perm string
	}
	bySubject := map[subject][]*resolved{}
	for _, n := range all {
		for _, m := range n.masks {
			s := subject{m, n.perms.included[0]}
			bySubject[s] = append(bySubject[s], n)
		}
	}
	row, listed := c.newRow(), c.newSet()
	for s, neverallows := range bySubject {
		for source := range c.everyType.all() {
			if !c.fill(row, source, s.classMask, s.perm) {
				continue
			}
			for _, n := range neverallows {
				n.broken = n.broken || n.forbidsAny(source, row.open)
			}
			for _, list := range row.lists {
				clear(listed)
				c.addMembers(listed, list.target)
				listed.keepOnly(row.granted)
				for _, n := range neverallows {
					n.broken = n.broken || n.forbidsAny(source, listed) && n.numbers.Overlaps(list.numbers)
				}
			}
		}
	}
}

// forbidsAny reports whether a neverallow speaks of the source and any of the targets.
func (n *resolved) forbidsAny(source policydb.TypeID, targets bitset) bool {
	return n.sourceSet.has(source) && (n.targetSet.meets(targets) || n.targets.self && targets.has(source))
}
