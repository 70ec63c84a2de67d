package access

import (
	"cmp"
	"slices"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// Filter selects rules as sesearch does. A field that is left empty selects all, except for Kinds.
type Filter struct {
	Kinds []policydb.RuleKind
	// Source, Target and Result are types, aliases or attributes. A rule matches if they share a type with its own.
	Source, Target, Result string
	// DirectSource and DirectTarget ask for a rule that has that very name.
	DirectSource, DirectTarget bool
	// A rule matches if it has any one of the Classes, of the Perms and of the Numbers.
	Classes, Perms, Numbers []string
	// Enabled leaves out the rules that the booleans turn off.
	Enabled bool
}

// Search returns the rules that match, sorted. Every error is a mistake in the filter.
func Search(p *policydb.Policy, f Filter) ([]Rule, error) {
	n := namesOf(p)
	m, err := n.matcher(f)
	if err != nil {
		return nil, err
	}
	rules := []Rule{}
	for r := range p.Rules() {
		if m.matches(r) {
			found := n.words(r)
			found.matched = r
			found.matched.Perms &= m.masks[r.Class]
			rules = append(rules, found)
		}
	}
	sortRules(rules)
	return rules, nil
}

// Locate sets the Lines of rules that Search has found. Only the permissions that were searched for count.
func Locate(found []Rule, source *te.Rules) {
	for i, r := range found {
		for _, origin := range source.Origins(r.matched) {
			line := origin.Pos().String()
			if !slices.Contains(found[i].Lines, line) {
				found[i].Lines = append(found[i].Lines, line)
			}
		}
	}
}

// matcher is a Filter with its names looked up.
type matcher struct {
	Filter
	sources, targets, results []bool   // by type
	masks                     []uint32 // by class: the wanted permissions
	classes                   []bool
	numbers                   xperm.Set
}

func (n names) matcher(f Filter) (matcher, error) {
	m := matcher{Filter: f, masks: make([]uint32, len(n.classes)), classes: make([]bool, len(n.classes))}
	var sourceErr, targetErr, resultErr, numberErr error
	m.sources, sourceErr = n.related(f.Source, f.DirectSource)
	m.targets, targetErr = n.related(f.Target, f.DirectTarget)
	m.results, resultErr = n.related(f.Result, false)
	m.numbers, numberErr = parseNumbers(f.Numbers)
	if err := cmp.Or(sourceErr, targetErr, resultErr, numberErr); err != nil {
		return m, err
	}
	for _, name := range f.Classes {
		if _, err := classID(n.classes, name); err != nil {
			return m, err
		}
	}
	var chosen []policydb.Class
	for i, c := range n.classes {
		if len(f.Classes) > 0 && !slices.Contains(f.Classes, c.Name) {
			continue
		}
		m.classes[i], chosen = true, append(chosen, c)
		for bit, perm := range c.Perms {
			if perm != "" && (len(f.Perms) == 0 || slices.Contains(f.Perms, perm)) {
				m.masks[i] |= 1 << bit
			}
		}
	}
	return m, checkPerms(chosen, f.Perms)
}

// related marks the types and attributes that have a type in common with a name, or all if there is no name.
func (n names) related(name string, direct bool) ([]bool, error) {
	if name == "" {
		return slices.Repeat([]bool{true}, len(n.types)), nil
	}
	named, err := n.typeID(name)
	if err != nil {
		return nil, err
	}
	marked := make([]bool, len(n.types))
	if direct {
		marked[named] = true
		return marked, nil
	}
	for _, t := range n.types[named].Members {
		marked[t] = true
	}
	for i, t := range n.types {
		if t.Attribute {
			marked[i] = slices.ContainsFunc(t.Members, func(member policydb.TypeID) bool { return marked[member] })
		}
	}
	return marked, nil
}

func (m matcher) matches(r policydb.Rule) bool {
	if !m.sources[r.Source] || !m.targets[r.Target] || !m.classes[r.Class] ||
		!slices.Contains(m.Kinds, r.Kind) || m.Enabled && !r.Enabled {
		return false
	}
	switch {
	case GivesType(r.Kind):
		return len(m.Perms) == 0 && len(m.Numbers) == 0 && m.results[r.Result]
	case m.Result != "":
		return false
	case isXperm(r.Kind):
		return (len(m.Perms) == 0 || slices.Contains(m.Perms, r.Xperms.Perm())) &&
			(len(m.Numbers) == 0 || xperm.Of(r.Xperms).Overlaps(m.numbers))
	default:
		return len(m.Numbers) == 0 && r.Perms&m.masks[r.Class] != 0
	}
}

func (n names) words(r policydb.Rule) Rule {
	class := &n.classes[r.Class]
	words := Rule{
		Kind: r.Kind, Source: n.types[r.Source].Name, Target: n.types[r.Target].Name, Class: class.Name,
		Branch: Branch{r.Condition, r.Else},
	}
	switch {
	case GivesType(r.Kind):
		words.Result, words.Name = n.types[r.Result].Name, r.Name
	case isXperm(r.Kind):
		words.Perms, words.Numbers = []string{r.Xperms.Perm()}, xperm.Of(r.Xperms).Words(numberFormat)
	default:
		words.Perms = permNames(class.Perms[:], uint64(r.Perms))
	}
	return words
}
