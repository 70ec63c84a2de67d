package te

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// This file reads the plain statements of a CIL module: those outside any block, macro or optional.

// node is a word of CIL, or a list.
type node struct {
	word       string // "" for a list
	list       []node
	line       int
	start, end int
}

// maxNesting is secilc's own limit.
const maxNesting = 4096

// parseCIL returns the statements of a module, or as many as come before a fault.
func parseCIL(text string) []node {
	open := []node{{}}
	add := func(n node) { open[len(open)-1].list = append(open[len(open)-1].list, n) }
	line := 1
	for i := 0; i < len(text) && len(open) <= maxNesting; i++ {
		switch c := text[i]; {
		case c == '\n':
			line++
		case c <= ' ':
		case c == ';':
			i = endOfLine(text, i) - 1
		case c == '(':
			open = append(open, node{line: line, start: i})
		case c == ')' && len(open) > 1:
			closed := open[len(open)-1]
			closed.end, open = i+1, open[:len(open)-1]
			add(closed)
		case c == '"':
			quoted, _, _ := strings.Cut(text[i+1:endOfLine(text, i)], `"`)
			add(node{word: quoted})
			i += len(quoted) + 1
		default:
			start := i
			for i+1 < len(text) && text[i+1] > ' ' && !strings.ContainsRune(`();"`, rune(text[i+1])) {
				i++
			}
			add(node{word: strings.TrimPrefix(text[start:i+1], ".")}) // a dot names the outermost block
		}
	}
	return open[0].list
}

// operator returns the first word of a list.
func (n node) operator() string {
	if len(n.list) == 0 {
		return ""
	}
	return n.list[0].word
}

func (n node) words() []string {
	if n.word != "" {
		return []string{n.word}
	}
	var words []string
	for _, item := range n.list {
		words = append(words, item.words()...)
	}
	return words
}

// holds reports whether an expression takes in something that goes by any of the names.
func (n node) holds(names ...string) bool {
	operand := func(i int) bool { return i < len(n.list) && n.list[i].holds(names...) }
	switch n.operator() {
	case "all":
		return true
	case "not":
		return !operand(1)
	case "and":
		return operand(1) && operand(2)
	case "or":
		return operand(1) || operand(2)
	case "xor":
		return operand(1) != operand(2)
	}
	return slices.Contains(names, n.word) ||
		slices.ContainsFunc(n.list, func(item node) bool { return item.holds(names...) })
}

var cilOperators = []string{"all", "not", "and", "or", "xor", "eq", "neq", "range"}

var cilKinds = map[string]policydb.RuleKind{
	"allow": policydb.Allow, "auditallow": policydb.AuditAllow, "dontaudit": policydb.DontAudit,
	"allowx": policydb.AllowXperm, "auditallowx": policydb.AuditAllowXperm, "dontauditx": policydb.DontAuditXperm,
	"neverallow": Neverallow, "neverallowx": NeverallowXperm,
	"typetransition": policydb.TypeTransition, "typemember": policydb.TypeMember, "typechange": policydb.TypeChange,
}

func (s *Source) parseModule(module textfile.File) {
	for _, statement := range parseCIL(module.Text) {
		s.cilStatement(module, statement, nil)
	}
}

func (s *Source) cilStatement(module textfile.File, n node, booleans []string) {
	keyword := n.operator()
	kind, isRule := cilKinds[keyword]
	switch {
	case isRule && len(n.list) >= 4:
		r := &Rule{Kind: kind, Text: module.Text[n.start:n.end], source: s, module: module.Name, line: n.line,
			offset: n.start, booleans: booleans, terms: &terms{}}
		if r.readCIL(n.list[1].word, n.list[2].word, n.list[3:]) {
			s.add(r, r.sources)
		} else {
			s.unread[keyword] = true
		}
	case keyword == "typeattribute" && len(n.list) == 2:
		s.attributes[n.list[1].word] = true
	case keyword == "typeattributeset" && len(n.list) == 3:
		s.definitions[n.list[1].word] = append(s.definitions[n.list[1].word], n.list[2])
	case keyword == "booleanif" && len(n.list) >= 3:
		isOperator := func(word string) bool { return slices.Contains(cilOperators, word) }
		booleans = sortedSet(slices.DeleteFunc(n.list[1].words(), isOperator))
		for _, branch := range n.list[2:] {
			for _, statement := range branch.list {
				s.cilStatement(module, statement, booleans)
			}
		}
	default:
		for _, word := range n.words() {
			s.unread[word] = true
		}
	}
}

// readCIL fills in a rule from its arguments. It reports false if they hold a named set or an intricate expression.
func (r *Rule) readCIL(source, target string, rest []node) bool {
	r.sources, r.targets = set{included: []string{source}}, set{included: []string{target}}
	if target == "self" {
		r.targets = set{self: true}
	}
	switch detail := rest[0].list; {
	case strings.HasPrefix(string(r.Kind), "type_"):
		r.classes.included, r.perms.included = rest[0].words(), rest[len(rest)-1].words()
		if len(rest) == 3 && rest[1].word != "*" {
			r.object = rest[1].word
		}
		return true
	case strings.HasSuffix(string(r.Kind), "xperm") && len(detail) == 3:
		r.perms.included, r.classes.included = detail[0].words(), detail[1].words()
		var ok bool
		r.numbers, ok = detail[2].numbers()
		return ok
	case len(detail) == 2:
		r.classes.included = detail[0].words()
		perms := detail[1]
		if operator := perms.operator(); operator == "all" || operator == "not" {
			r.perms.complement, perms.list = true, perms.list[1:]
		}
		r.perms.included = perms.words()
		// secilc refuses a named set where this looks for a permission, and Check leaves a class map to it.
		return !overlap(r.perms.included, cilOperators)
	}
	return false
}

// numbers reads a set of extended permissions.
func (n node) numbers() (xperm.Set, bool) {
	switch operator := n.operator(); {
	case n.word != "":
		return parseRun(n.word, n.word)
	case operator == "range" && len(n.list) == 3:
		return parseRun(n.list[1].word, n.list[2].word)
	case operator == "not" || operator == "all":
		rest, ok := node{list: n.list[1:]}.numbers()
		return xperm.All.Without(rest), ok
	}
	var all xperm.Set
	for _, item := range n.list {
		some, ok := item.numbers()
		if !ok {
			return nil, false
		}
		all = append(all, some...)
	}
	return all.Union(nil), true
}
