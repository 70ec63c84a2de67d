// Package seapp decides an app's labels. mac_permissions.xml maps its signing certificates to a
// seinfo; seapp_contexts maps its seinfo, uid and name to a domain and a type for its data.
//
// The files of every Android release load.
package seapp

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// maxRules bounds the rules of all the files loaded together.
const maxRules = 20_000

// Rule is one line of seapp_contexts. Fields that the line leaves out are empty.
type Rule struct {
	File string
	Line int

	Domain  string // of the app's process
	Type    string // of the app's data folder
	Level   string
	Boolean string // the rule applies only while this policy boolean is on

	selectors
	levelFrom string
	vendor    bool
}

// selectors is comparable, so that a map finds duplicates. Its text is in lower case.
type selectors struct {
	user, name, path    pattern
	seinfo, sebool      string
	ephemeral, privApp  choice
	v2, autoPlay, owner choice // only older releases have these
	minTargetSdk        int

	systemServer, fromRunAs, isolatedCompute, sandboxAudit, sandboxNext bool
}

// A choice is "true", "false", or empty to match both.
type choice string

func (c choice) matches(value bool) bool { return c == "" || (c == "true") == value }

// A pattern is a name, a prefix that ends in *, or empty to match anything.
type pattern string

func (p pattern) matches(s string) bool {
	if prefix, ok := strings.CutSuffix(string(p), "*"); ok {
		return s != "" && strings.HasPrefix(s, prefix)
	}
	return p == "" || string(p) == s
}

// weight puts a name before every prefix, and a longer prefix before a shorter.
func (p pattern) weight() int {
	if p == "" || strings.HasSuffix(string(p), "*") {
		return len(p)
	}
	return textfile.MaxLine
}

// Rules holds the rules of one or more seapp_contexts files. It is safe for concurrent use.
type Rules struct {
	sorted []Rule
}

// Load reads and parses seapp_contexts files.
func Load(paths ...string) (*Rules, error) {
	files, err := textfile.ReadAll(paths...)
	if err != nil {
		return nil, err
	}
	return Parse(files...)
}

// Parse merges seapp_contexts files and holds them to their neverallow lines.
// The error lists every problem with its file and line.
func Parse(files ...textfile.File) (*Rules, error) {
	m := merger{first: map[identity]textfile.Pos{}}
	for _, file := range files {
		for pos, words := range file.Records(&m.problems) {
			switch isAssertion := strings.EqualFold(words[0], "neverallow"); {
			case isAssertion && len(m.assertions) == maxAssertions:
				return nil, pos.Errorf("more than the limit of %d neverallow lines", maxAssertions)
			case isAssertion:
				m.problems.Add(pos, m.addAssertion(pos, words[1:]))
			case len(m.rules) == maxRules:
				return nil, pos.Errorf("more than the limit of %d rules", maxRules)
			default:
				m.problems.Add(pos, m.addRule(pos, words))
			}
		}
	}
	for _, neverallow := range m.assertions {
		assert(neverallow, m.lines, &m.problems)
	}
	if err := m.problems.Err(); err != nil {
		return nil, err
	}
	slices.SortStableFunc(m.rules, func(a, b Rule) int { return slices.Compare(b.precedence(), a.precedence()) })
	return &Rules{m.rules}, nil
}

// merger collects the lines of all files.
type merger struct {
	rules      []Rule
	lines      []line // the rules as written, which is what neverallow patterns match
	assertions []line
	first      map[identity]textfile.Pos
	problems   textfile.Problems
}

// identity is what two rules may not share. A vendor may repeat the selectors of a platform rule.
type identity struct {
	selectors
	vendor bool
}

func (m *merger) addAssertion(pos textfile.Pos, words []string) error {
	l, err := parseLine(pos, words)
	if err == nil {
		m.assertions = append(m.assertions, l)
	}
	return err
}

func (m *merger) addRule(pos textfile.Pos, words []string) error {
	l, err := parseLine(pos, words)
	if err != nil {
		return err
	}
	rule, err := l.rule()
	if err != nil {
		return err
	}
	rule.vendor = isVendorFile(pos.File)
	id := identity{rule.selectors, rule.vendor}
	if earlier, ok := m.first[id]; ok {
		return fmt.Errorf("the rule at %s has the same selectors", earlier)
	}
	m.first[id] = pos
	m.rules, m.lines = append(m.rules, rule), append(m.lines, l)
	return nil
}

func isVendorFile(path string) bool {
	partition, _, _ := strings.Cut(filepath.Base(path), "_")
	return partition == "vendor" || partition == "odm" || partition == "nonplat"
}

// All returns the rules, strongest first.
func (rs *Rules) All() []Rule { return slices.Clone(rs.sorted) }

// precedence returns the numbers by which rules are compared, in order. The rule with the larger one wins.
func (r *Rule) precedence() []int {
	return []int{
		rank(r.systemServer), rank(r.ephemeral != ""), rank(r.autoPlay != ""), rank(r.v2 != ""), rank(r.owner != ""),
		r.user.weight(), rank(r.seinfo != ""), r.name.weight(), r.path.weight(),
		rank(r.privApp != ""), r.minTargetSdk, rank(r.fromRunAs), rank(r.sebool != ""), rank(!r.vendor),
	}
}

func rank(b bool) int {
	if b {
		return 1
	}
	return 0
}
