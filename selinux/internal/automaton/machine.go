package automaton

import (
	"iter"
	"slices"
	"sync"
	"sync/atomic"
	"unsafe"
)

// A State is what a Machine knows after some bytes of a path. It stays valid for ever.
type State struct {
	// run is the plain text that the patterns expect next, and after is the state that it leads to. Crossing it
	// in one move leaves most states unbuilt, and keeps a large rule set within the processor's cache.
	run        [maxRun]byte
	runLength  uint8
	settled    bool   // no further byte changes the winners
	generation uint16 // of the cache that it was made for
	after      edge
	// edges is the first of Machine.classes pointers. A slice would cost a second load for each move.
	edges atomic.Pointer[edge]
	// byKind is nil where winner holds for every kind.
	byKind      *[Kinds]int32
	winner      int32
	threadCount int32
	firstThread *int32
}

type edge = atomic.Pointer[State]

// maxRun makes a State fill one cache line.
const maxRun = 20

// A Machine matches paths. It is safe for concurrent use, and takes a lock only to build a new state.
type Machine struct {
	program
	start   atomic.Pointer[State]
	classOf [256]uint8 // bytes that no pattern tells apart share a class
	classes int

	mu     sync.Mutex
	sim    simulator
	budget int // in bytes; when the cache outgrows it, a new one is begun
	cache  cache
}

// A cache takes its memory in blocks, so that building a state seldom allocates.
type cache struct {
	generation uint16
	size       int
	known      map[string]*State
	states     []State
	edges      []edge
	threads    []int32
	winners    [][Kinds]int32
}

// take returns n fresh elements of a block.
func take[T any](c *cache, block *[]T, n int) []T {
	if len(*block) < n {
		size := int(unsafe.Sizeof((*block)[0]))
		*block = make([]T, max(n, min(max(c.size/8, 2<<10), 64<<10)/size))
		c.size += len(*block) * size
	}
	taken := (*block)[:n]
	*block = (*block)[n:]
	return taken
}

// Machine returns the machine for the patterns added so far. The Builder must not be used again.
func (b *Builder) Machine() *Machine {
	m := &Machine{program: b.program, budget: 16<<20 + 64*len(b.steps)}
	m.sim.program = &m.program

	var startsClass [257]bool
	for _, st := range m.steps {
		startsClass[st.char], startsClass[int(st.char)+1] = true, true
	}
	for _, c := range []int{0, '\n', '/'} {
		startsClass[c], startsClass[c+1] = true, true
	}
	for _, set := range m.sets {
		for c := 1; c < 256; c++ {
			startsClass[c] = startsClass[c] || set.has(byte(c)) != set.has(byte(c-1))
		}
	}
	for c := range m.classOf {
		if startsClass[c] {
			m.classes++
		}
		m.classOf[c] = uint8(m.classes - 1)
	}
	m.beginCache()
	return m
}

func (m *Machine) beginCache() {
	m.cache = cache{generation: m.cache.generation + 1, known: map[string]*State{}}
	entries := make([]int32, len(m.patterns))
	for i, p := range m.patterns {
		entries[i] = p.entry
	}
	m.start.Store(m.intern(m.sim.begin(entries...)))
}

// Start returns the state before the first byte.
func (m *Machine) Start() *State { return m.start.Load() }

// Feed returns the state that text leads to from s. Each byte costs a table look-up or, the
// first time, one pass over the live threads; so the time is linear in the text.
func (m *Machine) Feed(s *State, text string) *State {
	for text != "" && !s.settled {
		var next *State
		n := int(s.runLength)
		if s.runsInto(text) {
			next = s.after.Load()
		} else {
			n = 1
			if s.edges.Load() != nil {
				next = m.edge(s, text[0]).Load()
			}
		}
		if next == nil {
			next = m.build(s, text[:n])
		}
		s, text = next, text[n:]
	}
	return s
}

func (s *State) runsInto(text string) bool {
	n := int(s.runLength)
	return n != 0 && n <= len(text) && text[0] == s.run[0] && text[:n] == string(s.run[:n])
}

func (m *Machine) edge(s *State, c byte) *edge {
	return &unsafe.Slice(s.edges.Load(), m.classes)[m.classOf[c]]
}

// build works out and records the move from s over one byte, or over its run.
func (m *Machine) build(s *State, text string) *State {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.cache.size > m.budget {
		m.beginCache()
	}
	threads := s.threads()
	for i := range len(text) {
		threads = m.sim.advance(threads, text[i])
	}
	next := m.intern(threads)
	switch {
	case s.generation != m.cache.generation:
		// A link would let whoever holds s keep every later cache alive.
	case s.runsInto(text):
		s.after.Store(next)
	default:
		if s.edges.Load() == nil {
			s.edges.Store(&take(&m.cache, &m.cache.edges, m.classes)[0])
		}
		m.edge(s, text[0]).Store(next)
	}
	return next
}

// intern returns the one state that has these threads.
func (m *Machine) intern(threads []int32) *State {
	// A pattern that matches whatever follows, for every kind of file, outranks all earlier ones. So drop those.
	for i, pc := range slices.Backward(threads) {
		if st := m.steps[pc]; st.op == opRest && m.patterns[st.arg].kind == 0 {
			threads = threads[i:]
			break
		}
	}
	c := &m.cache
	if s := c.known[asKey(threads)]; s != nil {
		return s
	}
	kept := take(c, &c.threads, len(threads))
	copy(kept, threads)
	s := &take(c, &c.states, 1)[0]
	s.firstThread, s.threadCount = unsafe.SliceData(kept), int32(len(kept))
	s.generation, s.winner, s.settled = c.generation, NoPattern, true
	m.findRun(s)
	for _, pc := range threads {
		st := m.steps[pc]
		s.settled = s.settled && st.op == opRest
		if st.op == opRest || st.op == opEnd || st.op == opMatch {
			m.recordMatch(s, st.arg)
		}
	}
	c.known[asKey(kept)] = s
	return s
}

// recordMatch records that a pattern, the strongest so far, matches in s.
func (m *Machine) recordMatch(s *State, pattern int32) {
	if kind := m.patterns[pattern].kind; kind == 0 {
		s.byKind = nil
	} else {
		if s.byKind == nil {
			s.byKind = &take(&m.cache, &m.cache.winners, 1)[0]
			for k := range s.byKind {
				s.byKind[k] = s.winner
			}
		}
		s.byKind[0], s.byKind[kind] = pattern, pattern
	}
	s.winner = pattern
}

// findRun sets s.run to the plain text that the threads of s have in common. The choice affects only speed,
// since s.after is built like any other move. Text that follows a loop, such as the \.so of .*\.so, is ignored:
// its thread is there at every byte, and would leave no text in common.
func (m *Machine) findRun(s *State) {
	first := true
	for _, pc := range s.threads() {
		text := m.steps[pc:]
		if text[0].op != opByte || pc > 0 && m.steps[pc-1].endsLoop() {
			continue
		}
		var n uint8
		for n < maxRun && text[n].op == opByte && (first || n < s.runLength && s.run[n] == text[n].char) {
			s.run[n] = text[n].char
			n++
		}
		s.runLength, first = n, false
		if n == 0 {
			return
		}
	}
}

// asKey returns the bytes of the threads as a string, without copying them.
func asKey(threads []int32) string {
	return unsafe.String((*byte)(unsafe.Pointer(unsafe.SliceData(threads))), 4*len(threads))
}

func (s *State) threads() []int32 { return unsafe.Slice(s.firstThread, s.threadCount) }

// Winner returns the strongest pattern that matches a file of the given kind if the path ends here.
func (s *State) Winner(kind uint8) int {
	if s.byKind != nil {
		return int(s.byKind[kind])
	}
	return int(s.winner)
}

// Live yields, weakest first, each pattern that may yet win on a longer path.
func (m *Machine) Live(s *State) iter.Seq[int] {
	return func(yield func(int) bool) {
		last := NoPattern
		for _, pc := range s.threads() {
			if m.steps[pc].op == opMatch {
				continue
			}
			p := m.patternAt(pc)
			if p != last && !yield(p) {
				return
			}
			last = p
		}
	}
}
