package te

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// Rules is a Source together with the policy that it was compiled into. Goroutines may share one.
type Rules struct {
	*Source
	policy  *policydb.Policy
	types   []policydb.Type
	classes []policydb.Class

	// names holds, by type or alias, all that a rule may call it: its own name first, then aliases and attributes.
	// The binary alone cannot say, since the compilers drop the attributes that they expand.
	names map[string][]string
	// imagined is the same for the types that With has added or changed.
	imagined map[string][]string
	// defined lists the attributes that modules add to, each after those that it depends on.
	defined []string
}

// Bind pairs the source with its compiled policy. If it did not compile, policy is nil; then only Granting works.
func (s *Source) Bind(policy *policydb.Policy) *Rules {
	r := &Rules{Source: s, policy: policy, names: map[string][]string{}}
	r.defined = s.inOrderOfUse()
	if policy == nil {
		for name := range s.inConf {
			r.names[name] = r.completed([]string{name})
		}
		return r
	}
	r.types, r.classes = policy.Types(), policy.Classes()
	known := make([][]string, len(r.types))
	for _, t := range r.types {
		if t.Attribute {
			for _, member := range t.Members {
				known[member] = append(known[member], t.Name)
			}
		}
	}
	for n, t := range r.types {
		if t.Attribute || t.Name == "" {
			continue
		}
		r.names[t.Name] = r.completed(slices.Concat([]string{t.Name}, t.Aliases, known[n]))
		for _, alias := range t.Aliases {
			r.names[alias] = r.names[t.Name]
		}
	}
	return r
}

// completed adds the names that follow from those of a type.
func (r *Rules) completed(names []string) []string {
	for i := 0; i < len(names); i++ {
		for _, name := range r.declared[names[i]] {
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	for _, attribute := range r.defined {
		holds := func(definition node) bool { return definition.holds(names...) }
		if slices.ContainsFunc(r.definitions[attribute], holds) && !slices.Contains(names, attribute) {
			names = append(names, attribute)
		}
	}
	return names
}

func (s *Source) inOrderOfUse() []string {
	var order []string
	seen := map[string]bool{}
	var visit func(attribute string)
	visit = func(attribute string) {
		if seen[attribute] || s.definitions[attribute] == nil {
			return
		}
		seen[attribute] = true
		for _, name := range (node{list: s.definitions[attribute]}).words() {
			visit(name)
		}
		order = append(order, attribute)
	}
	for attribute := range s.definitions {
		visit(attribute)
	}
	return order
}

// With returns the rules as they would apply if a type had these attributes too. The type need not exist.
func (r *Rules) With(typeName string, attributes ...string) *Rules {
	changed := *r
	changed.imagined = map[string][]string{}
	maps.Copy(changed.imagined, r.imagined)
	names := r.completed(slices.Concat(r.namesOf(typeName), attributes))
	changed.imagined[names[0]] = names
	return &changed
}

// namesOf returns all that a rule may call a type. Anything else has only its own name.
func (r *Rules) namesOf(name string) []string {
	names := r.names[name]
	if names == nil {
		names = []string{name}
	}
	if imagined := r.imagined[names[0]]; imagined != nil {
		return imagined
	}
	return names
}

// Attributes returns the attributes of a type, sorted, with those that the compilers have expanded.
func (r *Rules) Attributes(typeName string) []string {
	return sortedSet(slices.DeleteFunc(slices.Clone(r.namesOf(typeName)), func(name string) bool {
		return !r.attributes[name] && (r.policy == nil || !r.policy.IsAttribute(name))
	}))
}

// find returns the rules of one kind that name the source and that match, in the order of the source.
func (r *Rules) find(kind policydb.RuleKind, source []string, match func(*Rule) bool) []*Rule {
	var found []*Rule
	for _, name := range append([]string{""}, source...) {
		for _, rule := range r.bySource[sourceKey{kind, name}] {
			rule.load()
			if match(rule) {
				found = append(found, rule)
			}
		}
	}
	slices.SortFunc(found, func(a, b *Rule) int {
		return cmp.Or(strings.Compare(a.module, b.module), a.offset-b.offset)
	})
	return slices.Compact(found)
}

// Access is one permission between two types.
type Access struct{ Source, Target, Class, Perm string }

// Granting returns the statements of one kind that cover an access, under any condition. For a transition,
// Perm is the type that it gives. An empty Perm matches all.
func (r *Rules) Granting(kind policydb.RuleKind, a Access) []*Rule {
	source, target := r.namesOf(a.Source), r.namesOf(a.Target)
	perm := []string{a.Perm}
	if strings.HasPrefix(string(kind), "type_") {
		perm = r.namesOf(a.Perm)
	}
	return r.find(kind, source, func(rule *Rule) bool {
		return rule.covers(source, target, a.Class) && (a.Perm == "" || rule.perms.has(perm...))
	})
}

// Listing is Granting for a kind of extended permission and one of its numbers, such as an ioctl command.
func (r *Rules) Listing(kind policydb.RuleKind, a Access, number uint16) []*Rule {
	one := xperm.Between(number, number)
	return slices.DeleteFunc(r.Granting(kind, a), func(rule *Rule) bool { return !rule.numbers.Overlaps(one) })
}

// Forbidding returns the neverallows that an allow rule for the access would break. With numbers, an allowxperm rule
// for those is taken to come with it. Where the two types have no such rule, ioctl grants every command.
func (r *Rules) Forbidding(a Access, listed ...uint16) []*Rule {
	forbidding, extended := r.Granting(Neverallow, a), r.Granting(NeverallowXperm, a)
	if len(extended) == 0 {
		return forbidding
	}
	var granted xperm.Set
	for _, number := range listed {
		granted = granted.Union(xperm.Between(number, number))
	}
	for _, rule := range r.Granting(policydb.AllowXperm, a) {
		granted = granted.Union(rule.numbers)
	}
	return append(forbidding, slices.DeleteFunc(extended, func(rule *Rule) bool {
		return granted != nil && !rule.numbers.Overlaps(granted)
	})...)
}

// Origins returns the statements that were compiled into one of the policy's own rules. To ask about only some of
// its permissions, clear the others.
func (r *Rules) Origins(c policydb.Rule) []*Rule {
	source, target, class := r.types[c.Source], r.types[c.Target], r.classes[c.Class]
	sourceNames, targetNames := r.namesOf(source.Name), r.namesOf(target.Name)
	var booleans []string
	for t := range Tokens(c.Condition) {
		if t.IsName() {
			booleans = append(booleans, t.Text)
		}
	}
	booleans = sortedSet(booleans)
	return r.find(c.Kind, sourceNames, func(rule *Rule) bool {
		if !rule.classes.has(class.Name) || !slices.Equal(rule.booleans, booleans) {
			return false
		}
		// The compilers write a transition, and a rule on self, once for each type. checkpolicy does the same with
		// the other targets beside self.
		isTransition := strings.HasPrefix(string(c.Kind), "type_")
		onSelf := rule.targets.self && c.Source == c.Target && !source.Attribute
		expanded := isTransition || rule.targets.self && !r.linked
		onPair := r.compilesTo(rule.sources, sourceNames, expanded) && r.compilesTo(rule.targets, targetNames, expanded)
		switch {
		case !onPair && (!onSelf || !rule.sources.has(sourceNames...)):
			return false
		case isTransition:
			return rule.object == c.Name && rule.perms.has(r.namesOf(r.types[c.Result].Name)...)
		case rule.numbers != nil:
			return rule.perms.has(c.Xperms.Perm()) && rule.numbers.Overlaps(xperm.Of(c.Xperms))
		}
		return maskOf(rule.perms, &class)&c.Perms != 0
	})
}

// compilesTo reports whether the compilers make a rule for exactly this type or attribute out of a set.
// They keep an attribute as it is named, unless it is one to expand or the set has a negation.
func (r *Rules) compilesTo(s set, names []string, expanded bool) bool {
	if !s.has(names...) {
		return false
	}
	expanded = expanded || len(s.excluded) > 0
	if r.policy.IsAttribute(names[0]) {
		return !expanded
	}
	return expanded || slices.ContainsFunc(s.included, func(name string) bool {
		return slices.Contains(names, name) && !r.policy.HasAttribute(names[0], name)
	})
}

// maskOf returns the bits of a set of permissions. A * or ~ sets none that has no name.
func maskOf(perms set, class *policydb.Class) uint32 {
	var mask uint32
	for bit, name := range &class.Perms {
		if name != "" && perms.complement != slices.Contains(perms.included, name) {
			mask |= 1 << bit
		}
	}
	return mask
}
