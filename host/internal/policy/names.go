package policy

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/textfile"
)

// This file finds where policy.conf declares and uses the names of types.

// declarations returns the names of the types, aliases and attributes where they are declared, in order.
func declarations(conf string) []te.Token {
	var names []te.Token
	for s := range statements(conf, "type", "attribute", "typealias") {
		if len(s) < 3 {
			continue
		}
		if !s[0].Is("typealias") {
			names = append(names, s[1])
		}
		if !s[2].Is("alias") {
			continue
		}
		for _, t := range s[3:] {
			if t.Text == "," {
				break
			}
			if t.IsName() {
				names = append(names, t)
			}
		}
	}
	return names
}

var (
	accessRules     = []string{"allow", "auditallow", "dontaudit", "neverallow"}
	xpermRules      = []string{"allowxperm", "auditallowxperm", "dontauditxperm", "neverallowxperm"}
	transitionRules = []string{"type_transition", "type_change", "type_member"}
	// These statements have no classes or permissions, which may be spelled like types.
	typeStatements = []string{"type", "typeattribute", "typealias", "typebounds", "expandattribute", "permissive"}
)

// typeUses returns the words that stand where a type or an attribute does.
func typeUses(conf string) []te.Token {
	var uses []te.Token
	for s := range statements(conf, slices.Concat(accessRules, xpermRules, transitionRules, typeStatements)...) {
		colon := slices.IndexFunc(s, func(t te.Token) bool { return t.Text == ":" })
		if colon < 0 {
			uses = append(uses, s[1:]...)
			continue
		}
		uses = append(uses, s[1:colon]...)
		if s[0].Is(transitionRules...) {
			uses = append(uses, afterSet(s[colon+1:])...)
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
	kind             string   // such as " -d", if it is given
	label            te.Token // the type
}

func genfsStatements(conf string) []genfs {
	var all []genfs
	var words []te.Token // of the statement so far
	colons := 0
	for t := range te.Tokens(conf) {
		switch {
		case t.Is("genfscon"):
			words, colons = []te.Token{t}, 0
		case words == nil:
		case t.Text == ":":
			colons++
		case colons < 2 || len(words) < 3:
			words = append(words, t)
		default:
			g := genfs{filesystem: words[1].Text, path: words[2].Text, label: t}
			if len(words) > 4 && words[3].Text == "-" {
				g.kind = " -" + words[4].Text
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
	var names []te.Token
	format := "%s is declared twice: the first declaration is at %s"
	switch {
	case strings.HasPrefix(message, "duplicate entry for genfs"):
		format = "%s is labelled twice: the first label is at %s"
		for _, g := range genfsStatements(conf.text) {
			names = append(names, te.Token{Text: g.filesystem + " " + g.path + g.kind, Line: g.label.Line})
		}
	case strings.HasPrefix(message, "duplicate declaration of boolean"):
		for s := range statements(conf.text, "bool") {
			names = append(names, s[1])
		}
	case strings.HasPrefix(strings.ToLower(message), "duplicate declaration of"):
		names = declarations(conf.text)
	}
	var problems textfile.Problems
	first := map[string]te.Token{}
	for _, name := range names {
		if earlier, repeated := first[name.Text]; repeated {
			problems.Errorf(conf.at(name.Line), format, name.Text, conf.at(earlier.Line))
		} else {
			first[name.Text] = name
		}
	}
	return problems
}
