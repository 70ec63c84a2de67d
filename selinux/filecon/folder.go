package filecon

import (
	"crypto/sha256"
	"fmt"
	"io"
	"strings"

	"github.com/seinit/seinit/selinux/internal/automaton"
)

// A Folder looks up the files beneath one path. A walker that holds one for each level matches
// only the last name of each file, and learns which folders it need not enter.
type Folder struct {
	rules  *Rules
	prefix string           // the path, ending in a slash
	state  *automaton.State // after prefix; nil above an alias, where each path is looked up whole
}

// Folder returns the view beneath a path.
func (r *Rules) Folder(path string) Folder {
	f := Folder{rules: r, prefix: strings.TrimSuffix(string(appendClean(nil, path)), "/") + "/"}
	if prefix, ok := r.aliases.inside(f.prefix); ok {
		f.state = r.machine.Feed(r.machine.Start(), prefix)
	}
	return f
}

// Enter returns the view beneath one entry of f.
func (f Folder) Enter(name string) Folder {
	if f.state == nil {
		return f.rules.Folder(f.prefix + name)
	}
	m := f.rules.machine
	return Folder{f.rules, f.prefix + name + "/", m.Feed(m.Feed(f.state, name), "/")}
}

// Match is Rules.Match for one entry of f.
func (f Folder) Match(name string, kind Kind) (Rule, bool) {
	if f.state == nil {
		return f.rules.Match(f.prefix+name, kind)
	}
	return f.rules.rule(f.rules.machine.Feed(f.state, name).Winner(uint8(kind)))
}

// Barren reports that no path beneath f gets a context.
func (f Folder) Barren() bool {
	if f.state == nil {
		return false
	}
	for rank := range f.rules.machine.Live(f.state) {
		if f.rules.contexts[rank] != "" {
			return false
		}
	}
	return true
}

// Digest has the size of the attribute security.sehash.
type Digest [20]byte

// Digest sums up the path of f and the rules that can win beneath it. Where two digests are equal,
// so are all the labels beneath.
func (f Folder) Digest() Digest {
	rules := f.rules.digestLive(f.state)
	// The rules see the path that the aliases make of it.
	seen, _ := f.rules.aliases.inside(f.prefix)
	sum := sha256.Sum256(append(rules[:], f.prefix+"\x00"+seen...))
	return Digest(sum[:])
}

func (r *Rules) digestLive(state *automaton.State) Digest {
	if state == nil {
		return r.wholeDigest()
	}
	r.digestMu.Lock()
	defer r.digestMu.Unlock()
	digest, known := r.digests[state]
	if !known {
		h := sha256.New()
		for rank := range r.machine.Live(state) {
			r.ranked[rank].sum(h)
		}
		digest = Digest(h.Sum(nil))
		// Neighbouring folders share their states, so a few are enough to keep.
		if r.digests == nil || len(r.digests) == 64 {
			r.digests = map[*automaton.State]Digest{}
		}
		r.digests[state] = digest
	}
	return digest
}

func (r *Rules) digestAll() Digest {
	h := sha256.New()
	for _, rule := range r.ranked {
		rule.sum(h)
	}
	fmt.Fprintf(h, "%q", r.aliases)
	return Digest(h.Sum(nil))
}

func (r *Rule) sum(h io.Writer) { fmt.Fprintln(h, r.Pattern, r.Kind, r.Context) }
