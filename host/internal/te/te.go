// Package te reads the type enforcement statements of a policy's source: its types, attributes and rules.
// It says which statements grant or forbid an access, and checks the neverallows against the compiled policy.
//
// The compilers remain the judges of syntax. What this package does not understand it never guesses at:
// it leaves such a neverallow to them. Its time and memory grow with its input, whose size the caller bounds.
package te

import (
	"slices"
	"strings"
	"sync"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// The kinds of rule that no binary policy keeps.
const (
	Neverallow      policydb.RuleKind = "neverallow"
	NeverallowXperm policydb.RuleKind = "neverallowxperm"
)

// Source is the statements of one policy.conf, and of the CIL modules that are linked with it.
type Source struct {
	locate Locator
	rules  []*Rule
	// bySource holds the rules by each name among their sources, or by "" if those are a complement.
	bySource map[sourceKey][]*Rule
	linked   bool // there are modules, so secilc compiles it

	// declared holds, by type or attribute, the attributes that policy.conf gives it, and its aliases.
	declared map[string][]string
	// inConf holds the types, aliases and attributes that policy.conf declares.
	inConf map[string]bool
	// attributes holds those of policy.conf and of the modules.
	attributes map[string]bool
	// definitions holds, by attribute, the sets that modules add to it.
	definitions map[string][]node

	// irregular means that policy.conf has statements that may not count, or that could not be read.
	irregular bool
	// bounded means that policy.conf bounds a type, a role or a user by another.
	bounded bool
	// unread holds the names in those statements of the modules that were not understood.
	unread map[string]bool
}

type sourceKey struct {
	kind policydb.RuleKind
	name string
}

func (s *Source) add(r *Rule, sources set) {
	s.rules = append(s.rules, r)
	if sources.complement {
		sources.included = []string{""}
	}
	for _, name := range sources.included {
		s.bySource[sourceKey{r.Kind, name}] = append(s.bySource[sourceKey{r.Kind, name}], r)
	}
}

// Empty reports whether there are no rules, as for a policy that came without its source.
func (s *Source) Empty() bool { return len(s.rules) == 0 }

// NeedsCompiler reports whether there may be neverallows that Check knows nothing of, or bounds, which secilc
// checks only together with neverallows.
func (s *Source) NeedsCompiler() bool {
	isUnread := func(keyword string) bool { return s.unread[keyword] }
	return s.irregular || s.linked && s.bounded ||
		slices.ContainsFunc([]string{"neverallow", "neverallowx", "typebounds", "rolebounds", "userbounds"}, isUnread)
}

// A Locator returns the user's own place for a line of policy.conf, if module is "", or of that module.
type Locator func(module string, line int) textfile.Pos

// Rule is one statement, after m4.
type Rule struct {
	Kind policydb.RuleKind
	// Text is the statement as it stands, with any line breaks and comments.
	Text string

	source       *Source
	module       string   // "" for policy.conf
	line, offset int      // where it starts
	booleans     []string // of the condition around it, sorted

	// A question looks at few rules, and keeping the terms of all would cost more than the rest of its answer.
	// So those of policy.conf are nil until load reads them again.
	*terms
	once sync.Once
}

// terms is what a rule says.
type terms struct {
	sources, targets, classes set
	// perms holds the permissions, the one that numbers refine, or the type that a transition gives.
	perms   set
	numbers xperm.Set
	object  string // the name that a type_transition is for
}

// load fills in the terms.
func (r *Rule) load() {
	r.once.Do(func() {
		if r.terms == nil {
			p := confParser{Source: &Source{}, scanner: scanner{text: r.Text}}
			p.advance()
			p.advance()
			r.terms = new(p.terms(r.Kind))
		}
	})
}

// Pos returns the line on which the user wrote the rule. The first call may take as long as a run of m4.
func (r *Rule) Pos() textfile.Pos { return r.source.locate(r.module, r.line) }

// String returns the statement on one line.
func (r *Rule) String() string {
	comment := "#"
	if r.module != "" {
		comment = ";"
	}
	var words []string
	for line := range strings.Lines(r.Text) {
		code, _, _ := strings.Cut(line, comment)
		words = append(words, strings.Fields(code)...)
	}
	return strings.Join(words, " ")
}

func (r *Rule) isNeverallow() bool { return r.Kind == Neverallow || r.Kind == NeverallowXperm }

// set is a set as the policy language writes it: a name, { a b -c }, * or ~{ a b }.
type set struct {
	included, excluded []string
	// complement turns the set inside out. It stands for * if nothing is included.
	complement bool
	// self adds each source to its own targets.
	self bool
}

// has reports whether the set holds something that goes by any of the names.
func (s set) has(names ...string) bool {
	return s.complement != (overlap(s.included, names) && !overlap(s.excluded, names))
}

func overlap(a, b []string) bool {
	return slices.ContainsFunc(a, func(name string) bool { return slices.Contains(b, name) })
}

// covers reports whether a rule is about two types, each given by all its names with its own first, and a class.
func (r *Rule) covers(source, target []string, class string) bool {
	return r.classes.has(class) && r.sources.has(source...) &&
		(r.targets.has(target...) || r.targets.self && source[0] == target[0])
}
