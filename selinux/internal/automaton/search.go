package automaton

import "slices"

// Verdict is the outcome of a search.
type Verdict uint8

// The outcomes of a search.
const (
	Found Verdict = iota
	Impossible
	GaveUp
)

// A Search looks for paths on which a pattern wins. It tries only what libselinux can hand to a
// pattern: text without a NUL, a doubled slash or a trailing slash. Nor does it try the last newline
// that $ lets through, by which even a pattern that ends in a slash matches something.
type Search struct {
	m      *Machine
	effort int // what is left for all patterns together
}

// Effort is counted in threads moved. A few short patterns can have more states than any memory holds.
const (
	effortPerPattern = 2 << 20
	effortAtLeast    = 32 << 20
	effortPerStep    = 256
)

// Search begins a series of searches, whose total time is linear in the size of the patterns.
func (m *Machine) Search() *Search { return &Search{m, effortAtLeast + effortPerStep*len(m.steps)} }

// Matching returns a path that the pattern matches, whatever the others do.
func (s *Search) Matching(pattern int) (string, Verdict) {
	m := s.m
	m.mu.Lock()
	alone := m.intern(m.sim.begin(m.patterns[pattern].entry))
	m.mu.Unlock()
	return s.from(alone, pattern)
}

// Winning returns a path on which the pattern wins for some kind of file.
func (s *Search) Winning(pattern int) (string, Verdict) { return s.from(s.m.Start(), pattern) }

// Wins reports whether the pattern is the winner in s for some kind of file.
func (s *State) Wins(pattern int) bool {
	if s.byKind != nil {
		return slices.Contains(s.byKind[1:], int32(pattern))
	}
	return int(s.winner) == pattern
}

// ending says how a path ends so far, which decides whether a slash may follow.
type ending uint8

const (
	inName ending = iota
	atStart
	atRoot
	afterSlash
)

func (e ending) then(c byte) (next ending, ok bool) {
	switch {
	case c != '/':
		return inName, true
	case e == atStart:
		return atRoot, true
	}
	return afterSlash, e == inName
}

// A place is what the search visits only once.
type place struct {
	key    string
	ending ending
}

type node struct {
	state  *State
	ending ending
	from   *node
	via    byte
}

// from searches breadth first, so the path that it finds is a shortest one.
func (s *Search) from(start *State, pattern int) (string, Verdict) {
	m, limit := s.m, max(0, s.effort-effortPerPattern)
	seen := map[place]bool{}
	for queue := []*node{{state: start, ending: atStart}}; len(queue) > 0; queue = queue[1:] {
		n := queue[0]
		if (n.ending == inName || n.ending == atRoot) && n.state.Wins(pattern) {
			return n.path(), Found
		}
		wanted := m.wanted(n.state, pattern)
		tried := -1
		for c := range wanted.members() {
			ending, ok := n.ending.then(c)
			if !ok || c == 0 || int(m.classOf[c]) == tried {
				continue
			}
			tried = int(m.classOf[c])
			next, built := m.move(n.state, c)
			s.effort--
			if built {
				s.effort -= 16 + len(n.state.threads())
			}
			if s.effort < limit {
				return "", GaveUp
			}
			if at := (place{asKey(next.threads()), ending}); !seen[at] {
				seen[at] = true
				queue = append(queue, &node{next, ending, n, c})
			}
		}
	}
	return "", Impossible
}

// move is Feed for one byte, and says whether the move was new.
func (m *Machine) move(s *State, c byte) (next *State, built bool) {
	text := string([]byte{c})
	if s.runsInto(text) {
		built = s.after.Load() == nil
	} else {
		built = !s.settled && (s.edges.Load() == nil || m.edge(s, c).Load() == nil)
	}
	return m.Feed(s, text), built
}

// wanted returns the bytes after which the pattern may still match.
func (m *Machine) wanted(s *State, pattern int) (set byteSet) {
	threads := s.threads()
	first, _ := slices.BinarySearch(threads, m.patterns[pattern].first)
	for _, pc := range threads[first:] {
		if pattern+1 < len(m.patterns) && pc >= m.patterns[pattern+1].first {
			break
		}
		switch st := m.steps[pc]; st.op {
		case opByte:
			set = set.or(single(st.char))
		case opSet:
			set = set.or(m.sets[st.arg])
		case opAny, opStar, opRest:
			return everyByte
		}
	}
	return set
}

func (n *node) path() string {
	var path []byte
	for ; n.from != nil; n = n.from {
		path = append(path, n.via)
	}
	slices.Reverse(path)
	return string(path)
}
