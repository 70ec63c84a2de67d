package policy

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// This file finds where policy.conf declares and uses the names of types.

// declarations returns the names of the types, aliases and attributes where they are declared, in order.
func declarations(conf string) []token {
	var names []token
	for s := range statements(conf, "type", "attribute", "typealias") {
		if len(s) < 3 {
			continue
		}
		if !s[0].is("typealias") {
			names = append(names, s[1])
		}
		if !s[2].is("alias") {
			continue
		}
		for _, t := range s[3:] {
			if t.text == "," {
				break
			}
			if t.isName() {
				names = append(names, t)
			}
		}
	}
	return names
}

func (t token) isName() bool { return t.text != "-" && isWordByte(t.text[0]) }

var (
	accessRules     = []string{"allow", "auditallow", "dontaudit", "neverallow"}
	xpermRules      = []string{"allowxperm", "auditallowxperm", "dontauditxperm", "neverallowxperm"}
	transitionRules = []string{"type_transition", "type_change", "type_member"}
	// These statements have no classes or permissions, which may be spelled like types.
	typeStatements = []string{"type", "typeattribute", "typealias", "typebounds", "expandattribute", "permissive"}
)

// typeUses returns the words that stand where a type or an attribute does.
func typeUses(conf string) []token {
	var uses []token
	for s := range statements(conf, slices.Concat(accessRules, xpermRules, transitionRules, typeStatements)...) {
		colon := slices.IndexFunc(s, func(t token) bool { return t.text == ":" })
		if colon < 0 {
			uses = append(uses, s[1:]...)
			continue
		}
		uses = append(uses, s[1:colon]...)
		if s[0].is(transitionRules...) {
			_, result := cutSet(s[colon+1:])
			uses = append(uses, result...)
		}
	}
	for _, g := range genfsStatements(conf) {
		uses = append(uses, g.label)
	}
	return uses
}

// genfs is one genfscon statement.
type genfs struct {
	filesystem, path string
	kind             string // such as " -d", if it is given
	label            token  // the type
}

func genfsStatements(conf string) []genfs {
	var all []genfs
	var words []token // of the statement so far
	colons := 0
	for t := range tokens(conf) {
		switch {
		case t.is("genfscon"):
			words, colons = []token{t}, 0
		case words == nil:
		case t.text == ":":
			colons++
		case colons < 2 || len(words) < 3:
			words = append(words, t)
		default:
			g := genfs{filesystem: words[1].text, path: words[2].text, label: t}
			if len(words) > 4 && words[3].text == "-" {
				g.kind = " -" + words[4].text
			}
			all = append(all, g)
			words = nil
		}
	}
	return all
}

// explainRepeat names both places of whatever is declared twice. checkpolicy gives neither the name nor the
// first place, and stops at one. It returns nil for a message of another kind.
func explainRepeat(conf *expansion, message string) textfile.Problems {
	var names []token
	format := "%s is declared twice: the first declaration is at %s"
	switch {
	case strings.HasPrefix(message, "duplicate entry for genfs"):
		format = "%s is labelled twice: the first label is at %s"
		for _, g := range genfsStatements(conf.text) {
			names = append(names, token{text: g.filesystem + " " + g.path + g.kind, line: g.label.line})
		}
	case strings.HasPrefix(message, "duplicate declaration of boolean"):
		for s := range statements(conf.text, "bool") {
			names = append(names, s[1])
		}
	case strings.HasPrefix(strings.ToLower(message), "duplicate declaration of"):
		names = declarations(conf.text)
	}
	var problems textfile.Problems
	first := map[string]token{}
	for _, name := range names {
		if earlier, repeated := first[name.text]; repeated {
			problems.Errorf(conf.at(name.line), format, name.text, conf.at(earlier.line))
		} else {
			first[name.text] = name
		}
	}
	return problems
}
