// Package contexts reads property_contexts, which gives each property name an SELinux context and a type.
//
// It accepts the dialect of Android 4.4, with its * default, and today's, with exact, prefix and types.
package contexts

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/property/internal/info"
	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/textfile"
)

// The limits on one table.
const (
	maxRules    = 100_000
	maxContexts = 8192 // each takes a file and a mapping
	maxSegments = 32
	maxWord     = 255 // a context is also a file's name
)

// Rule is one line.
type Rule struct {
	Name    string // a whole name if Exact, else a prefix or "*"
	Exact   bool
	Context string
	Type    Type // empty if the line gives none
	Pos     textfile.Pos
}

// Table holds the rules of one or more files. It never changes, so it is safe for concurrent use.
type Table struct {
	rules    []Rule
	warnings textfile.Problems
	trie     info.Trie
	contexts []string
	ruleAt   map[uint32]int
}

// Load reads the files at paths into one table.
func Load(paths ...string) (*Table, error) {
	files, err := textfile.ReadAll(paths...)
	if err != nil {
		return nil, err
	}
	return Parse(files...)
}

// Parse makes one table of files. Its error lists every faulty line.
func Parse(files ...textfile.File) (*Table, error) {
	type key struct {
		name  string
		exact bool
	}
	lines := 0
	for _, file := range files {
		lines = min(lines+strings.Count(file.Text, "\n"), maxRules)
	}
	t, entries := &Table{rules: make([]Rule, 0, lines)}, make([]info.Rule, 0, lines)
	seen, contexts := make(map[key]textfile.Pos, lines), map[string]bool{}
	for _, file := range files {
		for pos, words := range file.Records(&t.warnings) {
			rule, err := parseRule(words)
			if err != nil {
				t.warnings.Errorf(pos, "%v", err)
				continue
			}
			rule.Pos = pos
			k := key{rule.Name, rule.Exact}
			if first, ok := seen[k]; ok {
				t.warnings.Errorf(pos, "%s already has a rule, at %s", rule.Name, first)
				continue
			}
			seen[k], contexts[rule.Context] = pos, true
			if len(seen) > maxRules {
				return nil, pos.Errorf("more than the limit of %d rules", maxRules)
			}
			if len(contexts) > maxContexts {
				return nil, pos.Errorf("more than the limit of %d contexts", maxContexts)
			}
			if isBareType(words) {
				t.warnings.Warnf(pos, "%s is ignored, and Android 11 refuses it: put exact or prefix first", words[2])
			}
			entry := info.Rule{Name: rule.Name, Exact: rule.Exact, Context: rule.Context, Type: string(rule.Type)}
			if rule.Name == "*" {
				entry.Name = ""
			} else if why := wire.CheckPrefix(rule.Name); why != nil {
				t.warnings.Warnf(pos, "%s can match no property: %v", rule.Name, why)
			} else if rule.Exact && strings.HasSuffix(rule.Name, ".") {
				t.warnings.Warnf(pos, "%s can match no property: it is exact but ends with a dot", rule.Name)
			}
			t.rules, entries = append(t.rules, rule), append(entries, entry)
		}
	}
	if err := t.warnings.Err(); err != nil {
		return nil, err
	}
	t.trie, t.ruleAt = info.Build(entries)
	t.contexts = t.trie.Contexts()
	return t, nil
}

func parseRule(words []string) (Rule, error) {
	if len(words) < 2 {
		return Rule{}, fmt.Errorf("%s has no context; a line is NAME CONTEXT [exact|prefix [TYPE]]",
			wire.Printable(words[0]))
	}
	rule := Rule{Name: words[0], Context: words[1]}
	switch fields := strings.SplitN(rule.Context, ":", 4); {
	case len(rule.Name) > maxWord, len(rule.Context) > maxWord:
		return rule, fmt.Errorf("the name or context is longer than the limit of %d bytes", maxWord)
	case strings.Count(rule.Name, ".") >= maxSegments:
		return rule, fmt.Errorf("the name has more than the limit of %d parts", maxSegments)
	case len(fields) < 3, slices.Contains(fields, ""), strings.ContainsFunc(rule.Context, isNotInContext):
		return rule, fmt.Errorf("%q is not a context such as %s", rule.Context, info.DefaultContext)
	case len(words) == 2, isBareType(words):
		return rule, nil
	case words[2] != "exact" && words[2] != "prefix":
		return rule, fmt.Errorf("the word after the context must be exact or prefix, not %q", words[2])
	}
	rule.Exact = words[2] == "exact"
	if rule.Exact && rule.Name == "*" {
		return rule, errors.New("* is the default for every name, so it cannot be exact")
	}
	var err error
	rule.Type, err = parseType(words[3:])
	return rule, err
}

// isBareType recognises a line that gives a type without exact or prefix. Android 11 began to refuse those.
func isBareType(words []string) bool {
	if len(words) != 3 {
		return false
	}
	_, isType := scalars[Type(words[2])]
	return isType
}

func isNotInContext(r rune) bool { return r != ',' && (r > 'z' || !wire.IsNameByte(byte(r))) }

// Rules returns the rules in the order of their lines.
func (t *Table) Rules() []Rule { return slices.Clone(t.rules) }

// Warnings lists the lines that load but can have no effect.
func (t *Table) Warnings() textfile.Problems { return slices.Clone(t.warnings) }

// PropertyInfo returns the table in the format of Android's property_info file.
func (t *Table) PropertyInfo() []byte { return slices.Clone(t.trie) }

// Match is what a table says of one name.
type Match struct {
	Context string
	Type    Type
	// Pos and TypePos are the lines that gave the two, or zero for the built-in default.
	// A rule without a type leaves that of a shorter prefix in force.
	Pos, TypePos textfile.Pos
}

// Lookup applies the exact rule for a name, else the longest prefix, else *, else the built-in default:
// a string of context u:object_r:default_prop:s0.
func (t *Table) Lookup(name string) Match {
	found := t.trie.Lookup(name)
	m := Match{Context: t.contexts[found.Context], Type: info.DefaultType}
	if i, ok := t.ruleAt[found.ContextEntry]; ok {
		m.Pos = t.rules[i].Pos
	}
	if i, ok := t.ruleAt[found.TypeEntry]; ok && t.rules[i].Type != "" {
		m.Type, m.TypePos = t.rules[i].Type, t.rules[i].Pos
	}
	return m
}

// Where names the line that gave the context, for messages.
func (m Match) Where() string {
	if m.Pos.Line == 0 {
		return "the built-in default"
	}
	return m.Pos.String()
}
