// Package automaton matches a path against all the patterns of file_contexts at once, in one pass.
//
// Patterns compile to one nondeterministic program, which is cheap. The deterministic states are
// built only as paths reach them. The standard regexp package cannot serve: it matches characters
// and not bytes, knows no sets of patterns, and takes twenty times as long as libselinux to load a file.
package automaton

import (
	"fmt"
	"slices"
)

// The limits on patterns. A step is about one character, once counted repeats are written out.
const (
	MaxNesting      = 100
	MaxPatternSteps = 16 << 10
	MaxSteps        = 4 << 20
)

// Kinds is the number of kinds of file. Kind 0 stands for any kind, in patterns and in questions.
const Kinds = 8

// NoPattern is the winner where nothing matches.
const NoPattern = -1

type opcode uint8

const (
	opByte  opcode = iota // consume char
	opSet                 // consume a byte of sets[arg]
	opAny                 // consume any byte
	opStar                // consume any number of bytes
	opRest                // pattern arg matches, whatever follows
	opEnd                 // pattern arg matches here, or after one last newline, as PCRE's $ does
	opMatch               // pattern arg matches here
	opSplit               // go on both at the next step and arg steps away
	opJump                // go on arg steps away
	opBegin               // go on only at the start of the path

	// These exist only while a pattern is compiled.
	opDollar    // a $
	opAssert    // go on if assertion arg holds
	opAssertNot // go on unless it holds
)

// A step's jumps are relative, so that a run of steps can be moved and copied.
type step struct {
	op   opcode
	char byte
	arg  int32
}

func (s step) endsLoop() bool {
	return s.op == opStar || (s.op == opJump || s.op == opSplit) && s.arg < 0
}

type pattern struct {
	first int32 // of its steps, which reach to the next pattern's first
	entry int32
	kind  uint8
}

type program struct {
	steps    []step
	sets     []byteSet
	patterns []pattern
}

// Builder collects patterns, weakest first. They are known by their number, which counts from 0.
type Builder struct {
	program
	setIndex map[byteSet]int32
	effort   int // spent on assertions
}

// Grow makes room for a number of patterns with the given total length.
func (b *Builder) Grow(patterns, length int) {
	b.patterns = slices.Grow(b.patterns, patterns)
	b.steps = slices.Grow(b.steps, min(length+2*patterns, MaxSteps))
}

// Add compiles a pattern as libselinux does: between ^ and $, with no group around it. It matches
// only paths that start with prefix. After an error the Builder is good only for finding more errors.
func (b *Builder) Add(text, prefix string, kind uint8) error {
	first := len(b.steps)
	p := parser{Builder: b, text: text, first: first}
	err := p.pattern()
	if err == nil && len(b.steps) > MaxSteps {
		err = fmt.Errorf("the patterns together are larger than the limit of %d steps", MaxSteps)
	}
	if err != nil {
		b.steps = b.steps[:first]
		return err
	}
	b.patterns = append(b.patterns, pattern{int32(first), b.requirePrefix(int32(first), prefix), kind})
	return nil
}

// requirePrefix returns the step at which to enter the pattern at first, so that it matches only paths with
// the prefix. Nearly always the pattern starts with the prefix anyway, and that step is first itself.
func (b *Builder) requirePrefix(first int32, prefix string) (entry int32) {
	spelt := 0
	for spelt < len(prefix) && b.steps[int(first)+spelt] == (step{op: opByte, char: prefix[spelt]}) {
		spelt++
	}
	if spelt == len(prefix) {
		return first
	}
	own := simulator{program: &program{steps: b.steps[first:], sets: b.sets}}
	threads := own.begin(0)
	entry = int32(len(b.steps))
	for _, c := range []byte(prefix) {
		threads = own.advance(threads, c)
		b.steps = append(b.steps, step{op: opByte, char: c})
	}
	for _, pc := range threads {
		b.steps = append(b.steps, step{op: opSplit, arg: first + pc - int32(len(b.steps))})
	}
	b.emitDeadEnd()
	return entry
}

// emitDeadEnd ends a thread, with a jump to itself.
func (b *Builder) emitDeadEnd() { b.steps = append(b.steps, step{op: opJump}) }

// patternAt returns the pattern that a step belongs to.
func (p *program) patternAt(pc int32) int {
	i, found := slices.BinarySearchFunc(p.patterns, pc, func(pat pattern, pc int32) int { return int(pat.first - pc) })
	if found {
		return i
	}
	return i - 1
}

// A simulator runs the program. A thread is the number of a step that waits for a byte or for the end.
// The lists of threads that it returns are sorted, and valid through its next call.
type simulator struct {
	*program
	seen    []bool
	visited []int32
	threads []int32
	spare   []int32
}

func (s *simulator) begin(entries ...int32) []int32 {
	s.reset()
	for _, pc := range entries {
		s.follow(pc, true)
	}
	return s.finish()
}

func (s *simulator) advance(threads []int32, c byte) []int32 {
	s.reset()
	for _, pc := range threads {
		if next, ok := s.consume(pc, c); ok {
			s.follow(next, false)
		}
	}
	return s.finish()
}

func (p *program) consume(pc int32, c byte) (next int32, ok bool) {
	switch st := p.steps[pc]; st.op {
	case opByte:
		return pc + 1, st.char == c
	case opSet:
		return pc + 1, p.sets[st.arg].has(c)
	case opAny:
		return pc + 1, true
	case opStar, opRest:
		return pc, true
	case opEnd:
		return pc + 1, c == '\n'
	default:
		return 0, false
	}
}

func (s *simulator) reset() {
	if s.seen == nil {
		s.seen = make([]bool, len(s.steps))
	}
	for _, pc := range s.visited {
		s.seen[pc] = false
	}
	s.visited, s.threads, s.spare = s.visited[:0], s.spare[:0], s.threads
}

// follow adds the threads that pc leads to without consuming a byte.
func (s *simulator) follow(pc int32, atStart bool) {
	for !s.seen[pc] {
		s.seen[pc] = true
		s.visited = append(s.visited, pc)
		switch st := s.steps[pc]; st.op {
		case opJump:
			pc += st.arg
		case opSplit:
			s.follow(pc+1, atStart)
			pc += st.arg
		case opBegin:
			if atStart {
				pc++
			}
		case opStar:
			s.threads = append(s.threads, pc)
			pc++
		default:
			s.threads = append(s.threads, pc)
		}
	}
}

func (s *simulator) finish() []int32 {
	slices.Sort(s.threads)
	return s.threads
}
