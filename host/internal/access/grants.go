package access

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// grant is a rule less its source, in terms that two policies share. Equal grants are one pointer.
type grant struct {
	kind    policydb.RuleKind
	class   *sharedClass
	targets *targetSet
	branch  Branch

	perms        uint64 // bits of class.perms
	xperm        string // the permission that numbers refines
	numbers      *xperm.Set
	result, name string
}

// sharedClass numbers the permissions that a class has in either policy.
type sharedClass struct {
	name  string
	perms []string
}

// targetSet holds the sorted names of the types that a rule's target stands for.
type targetSet struct{ names []string }

func (t *targetSet) has(name string) bool {
	_, found := slices.BinarySearch(t.names, name)
	return found
}

// grantTable keeps one copy of each part of a grant, so that the grants of two policies compare by address.
type grantTable struct {
	grants  map[grant]*grant
	classes map[string]*sharedClass
	targets map[string]*targetSet
	numbers map[string]*xperm.Set
}

func newGrantTable() grantTable {
	return grantTable{map[grant]*grant{}, map[string]*sharedClass{}, map[string]*targetSet{}, map[string]*xperm.Set{}}
}

// shared returns the table's copy of a value, and adds one if there is none.
func shared[K comparable, V any](table map[K]*V, key K, value V) *V {
	if known, ok := table[key]; ok {
		return known
	}
	table[key] = new(value)
	return table[key]
}

// grantsByType holds the grants of each type of a policy: one list for the type, and one for each of its attributes.
type grantsByType map[string][][]*grant

// add enters the rules that bear on access.
func (t grantTable) add(p *policydb.Policy) grantsByType {
	n := namesOf(p)
	targets := make([]*targetSet, len(n.types))
	for i, typ := range n.types {
		var members []string
		for _, member := range typ.Members {
			members = append(members, n.types[member].Name)
		}
		slices.Sort(members)
		targets[i] = shared(t.targets, strings.Join(members, " "), targetSet{members})
	}
	classes, bits := make([]*sharedClass, len(n.classes)), make([][32]uint64, len(n.classes))
	for i, c := range n.classes {
		classes[i] = shared(t.classes, c.Name, sharedClass{name: c.Name})
		bits[i] = classes[i].add(c.Perms)
	}

	bySource := make([][]*grant, len(n.types))
	for r := range p.Rules() {
		g := grant{kind: r.Kind, class: classes[r.Class], targets: targets[r.Target]}
		g.branch = Branch{r.Condition, r.Else}
		switch {
		case r.Kind == policydb.Allow:
			for bit, sharedBit := range bits[r.Class] {
				if r.Perms&(1<<bit) != 0 {
					g.perms |= sharedBit
				}
			}
		case r.Kind == policydb.TypeTransition:
			g.result, g.name = n.types[r.Result].Name, r.Name
		case isXperm(r.Kind) && r.Enabled:
			set := xperm.Of(r.Xperms)
			g.xperm, g.numbers = r.Xperms.Perm(), shared(t.numbers, strings.Join(set.Words(numberFormat), " "), set)
		default:
			continue
		}
		bySource[r.Source] = append(bySource[r.Source], shared(t.grants, g, g))
	}

	byType := grantsByType{}
	for source, grants := range bySource {
		if len(grants) == 0 {
			continue
		}
		for _, name := range targets[source].names {
			byType[name] = append(byType[name], grants)
		}
	}
	return byType
}

// add enters one policy's permissions, and returns the shared bit for each of that policy's own.
func (c *sharedClass) add(perms [32]string) (bits [32]uint64) {
	for bit, perm := range perms {
		if perm == "" {
			continue
		}
		if !slices.Contains(c.perms, perm) {
			c.perms = append(c.perms, perm)
		}
		bits[bit] = c.mask(perm)
	}
	return bits
}

func (c *sharedClass) mask(perm string) uint64 {
	if i := slices.Index(c.perms, perm); i >= 0 {
		return 1 << i
	}
	return 0
}
