package access

import (
	"fmt"
	"maps"
	"slices"

	"github.com/seinit/seinit/selinux/policydb"
)

// Difference is the access that one policy grants and another does not.
type Difference struct {
	Domains []DomainChange `json:"domains"`
	// Added and Removed are the statements, other than rules between types, that decide access.
	Added   []string `json:"added"`
	Removed []string `json:"removed"`
}

// DomainChange is what one type gains and loses. Its rules name no attributes.
type DomainChange struct {
	Domain string `json:"domain"`
	Gained []Rule `json:"gained"`
	Lost   []Rule `json:"lost"`
}

// Empty reports whether the two policies grant the same.
func (d Difference) Empty() bool { return len(d.Domains)+len(d.Added)+len(d.Removed) == 0 }

// Diff compares what two policies grant, however their rules are worded.
func Diff(older, newer *policydb.Policy) Difference {
	was, is := statements(older), statements(newer)
	d := Difference{Domains: []DomainChange{}, Added: missingFrom(was, is), Removed: missingFrom(is, was)}

	table := newGrantTable()
	before, after := table.add(older), table.add(newer)
	domains := slices.AppendSeq(slices.Collect(maps.Keys(before)), maps.Keys(after))
	slices.Sort(domains)
	for _, name := range slices.Compact(domains) {
		change := compare(name, slices.Concat(before[name]...), slices.Concat(after[name]...))
		if len(change.Gained)+len(change.Lost) > 0 {
			d.Domains = append(d.Domains, change)
		}
	}
	return d
}

// statements lists what decides access, apart from the rules between types.
func statements(p *policydb.Policy) []string {
	list := p.Restrictions()
	for _, name := range p.PermissiveTypes() {
		list = append(list, "permissive "+name+";")
	}
	for name, value := range p.Booleans() {
		list = append(list, fmt.Sprintf("bool %s %t;", name, value))
	}
	if p.AllowsUnknown() {
		list = append(list, "handle_unknown allow")
	}
	slices.Sort(list)
	return list
}

// missingFrom returns those of the statements that a sorted list lacks.
func missingFrom(sorted, statements []string) []string {
	missing := []string{}
	for _, s := range statements {
		if _, found := slices.BinarySearch(sorted, s); !found {
			missing = append(missing, s)
		}
	}
	return missing
}

func compare(domain string, before, after []*grant) DomainChange {
	change := DomainChange{domain, []Rule{}, []Rule{}}
	for class := range changedClasses(before, after) {
		was, is := expand(domain, class, before), expand(domain, class, after)
		change.Gained = append(change.Gained, is.beyond(was)...)
		change.Lost = append(change.Lost, was.beyond(is)...)
	}
	sortRules(change.Gained)
	sortRules(change.Lost)
	return change
}

// changedClasses returns the classes of the grants that only one side has. Most changes touch few, and only those
// need to be expanded.
func changedClasses(before, after []*grant) map[*sharedClass]bool {
	const inBefore, inAfter = 1, 2
	sides := make(map[*grant]int, len(before))
	for _, g := range before {
		sides[g] |= inBefore
	}
	for _, g := range after {
		sides[g] |= inAfter
	}
	classes := map[*sharedClass]bool{}
	for g, side := range sides {
		if side != inBefore|inAfter {
			classes[g.class] = true
		}
	}
	return classes
}
