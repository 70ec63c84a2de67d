// Package filecon says which label file_contexts gives a path. Its answers are those of libselinux 3.4.
//
// A rule without metacharacters beats every pattern, and among equals the later line wins.
package filecon

import (
	"slices"
	"strings"
	"sync"
	"unsafe"

	"github.com/seinit/seinit/selinux/internal/automaton"
	"github.com/seinit/seinit/textfile"
)

// None is the context of a rule that says to leave a file alone.
const None = "<<none>>"

// Rule is one line of file_contexts.
type Rule struct {
	Pattern string
	Kind    Kind
	Context string // may be None
	Pos     textfile.Pos

	rank int // its number in the automaton
}

// Outranks reports whether r wins where both it and another rule of the same set match.
func (r Rule) Outranks(other Rule) bool { return r.rank > other.rank }

// Rules is a loaded set of rules. It is safe for concurrent use.
type Rules struct {
	rules    []Rule   // in the order of their lines
	ranked   []*Rule  // weakest first
	contexts []string // by rank, and empty for None; kept apart so that Lookup touches little memory
	machine  *automaton.Machine
	aliases  aliases

	wholeDigest func() Digest
	digestMu    sync.Mutex
	digests     map[*automaton.State]Digest
}

// All returns the rules in the order of their lines.
func (r *Rules) All() []Rule { return slices.Clone(r.rules) }

// Lookup returns the context for a path. There is none if no rule matches, or if the winner says None.
// The time is linear in the path. It allocates only to grow a bounded cache, never for a path seen before.
func (r *Rules) Lookup(path string, kind Kind) (context string, ok bool) {
	if rank := r.winner(path, kind); rank != automaton.NoPattern {
		context = r.contexts[rank]
	}
	return context, context != ""
}

// Match returns the rule that wins for a path, even if it says None.
func (r *Rules) Match(path string, kind Kind) (Rule, bool) { return r.rule(r.winner(path, kind)) }

func (r *Rules) rule(rank int) (Rule, bool) {
	if rank == automaton.NoPattern {
		return Rule{}, false
	}
	return *r.ranked[rank], true
}

// BestMatch returns the context for a device node that also goes by the names of some links.
// The first name that a literal rule matches decides; failing that, the one whose rule has the most
// text before its first metacharacter.
func (r *Rules) BestMatch(path string, links []string, kind Kind) (context string, ok bool) {
	longest := 0
	for i, name := range append([]string{path}, links...) {
		rule, ok := r.Match(name, kind)
		if !ok || rule.Context == None {
			continue
		}
		fixed := fixedLength(rule.Pattern)
		if fixed == len(rule.Pattern) {
			return rule.Context, true
		}
		if i == 0 || fixed > longest {
			context, longest = rule.Context, fixed
		}
	}
	return context, context != ""
}

func (r *Rules) winner(path string, kind Kind) int {
	if path == "" {
		return automaton.NoPattern
	}
	trailingSlash := len(path) > 1 && path[len(path)-1] == '/'
	if trailingSlash || strings.Contains(path, "//") || r.aliases.affect(path) {
		return r.feedRewritten(path).Winner(uint8(kind))
	}
	return r.machine.Feed(r.machine.Start(), path).Winner(uint8(kind))
}

// feedRewritten is a function of its own so that plain paths do not pay for the buffer.
func (r *Rules) feedRewritten(path string) *automaton.State {
	var room [4096]byte
	text := r.aliases.apply(appendClean(room[:0], path))
	return r.machine.Feed(r.machine.Start(), unsafe.String(unsafe.SliceData(text), len(text)))
}

// appendClean drops repeated and trailing slashes. Like libselinux, it leaves . and .. alone.
func appendClean(text []byte, path string) []byte {
	for i := range len(path) {
		if i == 0 || path[i] != '/' || path[i-1] != '/' {
			text = append(text, path[i])
		}
	}
	if len(text) > 1 && text[len(text)-1] == '/' {
		return text[:len(text)-1]
	}
	return text
}

// metacharacters are those that libselinux counts.
var metacharacters = [256]bool{
	'.': true, '^': true, '$': true, '?': true, '*': true, '+': true, '|': true, '[': true, '(': true, '{': true,
}

// fixedLength measures the text before the first metacharacter. To libselinux no escape is one, not even \d.
func fixedLength(pattern string) int {
	for i := 0; i < len(pattern); i++ {
		if pattern[i] == '\\' {
			i++
		} else if metacharacters[pattern[i]] {
			return i
		}
	}
	return len(pattern)
}

// stem returns the pattern up to and including its second slash, if that has no metacharacter. libselinux
// tries a rule only on paths that start with exactly this text: /dev/* does not match /dev.
func stem(pattern string) string {
	for i := range len(pattern) {
		if metacharacters[pattern[i]] {
			break
		}
		if i > 0 && pattern[i] == '/' {
			return pattern[:i+1]
		}
	}
	return ""
}
