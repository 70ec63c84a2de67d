package fit

import (
	"fmt"
	"slices"
	"strings"
)

// kind is the keyword of a rule.
type kind string

const (
	allow      kind = "allow"
	dontaudit  kind = "dontaudit"
	permissive kind = "permissive" // of the source
	declare    kind = "type"       // declares the source as a domain
)

// all stands for every type, class or permission.
const all = "*"

// A rule covers every combination of its sources, targets, classes and permissions.
type rule struct {
	kind                             kind
	sources, targets, classes, perms []string
	why                              string
}

// newRule takes lists of names that are separated by spaces.
func newRule(k kind, sources, targets, classes, perms string) rule {
	return rule{
		kind: k, sources: names(sources), targets: names(targets), classes: names(classes), perms: names(perms),
	}
}

func names(list string) []string {
	var unique []string
	for name := range strings.FieldsSeq(list) {
		unique = add(unique, name)
	}
	return unique
}

func add(list []string, name string) []string {
	if slices.Contains(list, name) {
		return list
	}
	return append(list, name)
}

// String spells the rule as a .te file would.
func (r rule) String() string {
	switch r.kind {
	case declare:
		return fmt.Sprintf("type %s, domain;", r.sources[0])
	case permissive:
		return fmt.Sprintf("permissive %s;", r.sources[0])
	default:
		return fmt.Sprintf("%s %s %s:%s %s;", r.kind, set(r.sources), set(r.targets), set(r.classes), set(r.perms))
	}
}

func set(list []string) string {
	if len(list) == 1 {
		return list[0]
	}
	return "{ " + strings.Join(list, " ") + " }"
}

// missing narrows a rule to the names for which the policy lacks something. It reports false if none is left.
func (p *foreign) missing(need rule) (rule, bool) {
	if len(need.classes) == 0 || need.classes[0] == all {
		return need, true
	}
	narrow := rule{kind: need.kind, why: need.why}
	for _, source := range need.sources {
		for _, target := range need.targets {
			for _, class := range need.classes {
				for _, perm := range need.perms {
					if p.lacks(need.kind, source, target, class, perm) {
						narrow.sources, narrow.targets = add(narrow.sources, source), add(narrow.targets, target)
						narrow.classes, narrow.perms = add(narrow.classes, class), add(narrow.perms, perm)
					}
				}
			}
		}
	}
	return narrow, len(narrow.perms) > 0
}

// lacks reports whether a rule would change a verdict. Source and target may be attributes.
func (p *foreign) lacks(k kind, source, target, class, perm string) bool {
	if perm == all {
		perm = "write" // it stands for the rest
	}
	if !p.HasPermission(class, perm) {
		return false
	}
	for _, s := range p.members(source) {
		for _, t := range p.members(target) {
			verdict, err := p.Check(objectContext(s), objectContext(t), class, perm)
			// The only invalid context is that of su, where the module declares it.
			if err != nil || !verdict.Allowed && (k == allow || verdict.Audited) {
				return true
			}
		}
	}
	return false
}

// members returns the types that a name stands for. A name that the policy lacks stands for none.
func (p *foreign) members(name string) []string {
	if p.HasType(name) || name == su {
		return []string{name}
	}
	return p.TypesOf(name)
}
