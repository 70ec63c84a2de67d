package policy

import "slices"

// ruleIndex finds the statements of policy.conf behind a rule that checkpolicy prints in expanded form.
type ruleIndex struct {
	names map[string][]string // by type or alias: its attributes and other names
	rules []writtenRule
}

type writtenRule struct {
	keyword                         string
	line                            int // in policy.conf
	sources, targets, classes, rest nameSet
}

// expandedRule has one source, target and class.
type expandedRule struct {
	keyword, source, target, class string
	anyOf                          []string // permissions, or the types of a transition; nil matches all
}

func indexRules(conf string) *ruleIndex {
	x := &ruleIndex{names: map[string][]string{}}
	var aliases [][2]string
	for s := range statements(conf, "type", "typeattribute", "typealias", "allow", "allowxperm", "type_transition") {
		switch keyword := s[0].text; keyword {
		case "type", "typeattribute", "typealias":
			name, rest := s[1].text, s[2:]
			if len(rest) > 0 && rest[0].text == "alias" {
				var set nameSet
				set, rest = cutSet(rest[1:])
				for _, alias := range set.included {
					aliases = append(aliases, [2]string{name, alias})
				}
			}
			for _, t := range rest {
				if isWordByte(t.text[0]) {
					x.names[name] = append(x.names[name], t.text)
				}
			}
		default:
			r, rest := writtenRule{keyword: keyword, line: s[0].line}, s[1:]
			r.sources, rest = cutSet(rest)
			r.targets, rest = cutSet(rest)
			if len(rest) == 0 || rest[0].text != ":" {
				continue // between roles
			}
			r.classes, rest = cutSet(rest[1:])
			r.rest, _ = cutSet(rest)
			x.rules = append(x.rules, r)
		}
	}
	for _, a := range aliases {
		x.names[a[0]] = append(append(x.names[a[0]], a[1]), x.names[a[1]]...)
	}
	return x
}

// find returns the lines of policy.conf whose statements cover the rule.
func (x *ruleIndex) find(e expandedRule) []int {
	source := append([]string{e.source}, x.names[e.source]...)
	target := append([]string{e.target}, x.names[e.target]...)
	var lines []int
	for _, r := range x.rules {
		if r.keyword == e.keyword && r.classes.has(e.class) && r.sources.has(source...) &&
			(r.targets.has(target...) || e.source == e.target && slices.Contains(r.targets.included, "self")) &&
			(e.anyOf == nil || slices.ContainsFunc(e.anyOf, func(name string) bool { return r.rest.has(name) })) {
			lines = append(lines, r.line)
		}
	}
	return lines
}
