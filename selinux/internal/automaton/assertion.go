package automaton

import (
	"errors"
	"fmt"
	"slices"
)

// An assertion, such as \b or (?!x), tests the text around a place and consumes none of it. Few patterns have one,
// so the Machine knows nothing of them: once such a pattern is parsed, expandAssertions rewrites it without them.
type assertion struct {
	behind bool
	// machine matches all of the path before the place if behind is set, and else all of it after the place.
	machine *Machine
}

// The values of behind.
const lookingAhead, lookingBehind = false, true

// The limits on assertions. Effort is counted in bytes fed to their machines.
const (
	maxAssertions = 8 // in one pattern, and undecided at one place in a path
	maxEffort     = 32 << 20
)

var errTooIntricate = errors.New("its assertions are more intricate than the limit allows")

// emitAssertion parses the body of a look-ahead or look-behind, including its ), and emits the test.
func (p *parser) emitAssertion(behind bool, op opcode, depth int) error {
	start, text := len(p.steps), p.text
	if err := p.groupBody(depth); err != nil {
		return err
	}
	body := slices.Clone(p.steps[start:])
	p.steps = p.steps[:start]
	key := fmt.Sprint(behind, p.ignoreCase, text[:len(text)-len(p.text)])
	index := slices.Index(p.assertionKeys, key)
	if index < 0 {
		a, err := p.newAssertion(body, behind)
		if err != nil {
			return err
		}
		index = len(p.assertions)
		p.assertions, p.assertionKeys = append(p.assertions, a), append(p.assertionKeys, key)
	}
	p.emit(op, index)
	return nil
}

func (p *parser) newAssertion(body []step, behind bool) (assertion, error) {
	p.effort += 256 * (16 + len(p.sets))
	if len(p.assertions) == maxAssertions || p.effort > maxEffort {
		return assertion{}, errTooIntricate
	}
	for _, st := range body {
		if behind && st.op != opByte && st.op != opSet && st.op != opAny {
			return assertion{}, errors.New("a look-behind with more than plain text and sets is not supported")
		}
		if st.op == opBegin || st.op == opAssert || st.op == opAssertNot {
			return assertion{}, errors.New("an assertion inside a look-ahead is not supported")
		}
	}
	inner := parser{Builder: &Builder{program: program{sets: p.sets}}}
	if behind {
		// With no opEnd, a last newline counts like any other byte.
		inner.steps = slices.Concat([]step{{op: opStar}}, body, []step{{op: opMatch}})
	} else {
		inner.steps = append(body, step{op: opStar})
		inner.finish()
	}
	if inner.innerDollar {
		return assertion{}, errors.New("a $ with more to match after it inside a look-ahead is not supported")
	}
	inner.patterns = []pattern{{}}
	return assertion{behind, inner.Machine()}, nil
}

// spelledAssertions gives the meaning of each escape that is an assertion. \A is ^, and \Z is $.
var spelledAssertions = map[byte]string{
	'b': `(?:(?<=\w)(?!\w)|(?<!\w)(?=\w))`,
	'B': `(?:(?<=\w)(?=\w)|(?<!\w)(?!\w))`,
	'z': `(?!.)`,
	'A': `^`,
	'Z': `$`,
}

// A situation is a step of the pattern, together with all that its assertions know at that place in a path.
// Each situation that can arise becomes a few plain steps.
type situation struct {
	pc      int32
	behind  [maxAssertions]*State // by assertion
	pending [maxAssertions]lookAhead
	count   int // of pending
}

// A lookAhead is an assertion that the rest of the path has yet to decide.
type lookAhead struct {
	machine *Machine
	state   *State
	negated bool
}

// holds reports whether the assertion is true if the path ends here.
func (l lookAhead) holds() bool { return (l.state.Winner(0) != NoPattern) != l.negated }

// expander writes the steps of a pattern anew. Until it is done, the arg of a jump or split is
// the number of a situation.
type expander struct {
	*parser
	source     []step
	situations []situation
	numbers    map[situation]int
	links      []int // the steps whose arg is a situation
	overflowed bool
}

func (p *parser) expandAssertions() error {
	e := expander{parser: p, source: slices.Clone(p.steps[p.first:]), numbers: map[situation]int{}}
	p.steps = p.steps[:p.first]
	var start situation
	for i, a := range p.assertions {
		if a.behind {
			start.behind[i] = a.machine.Start()
		}
	}
	e.number(start)
	var places []int
	for len(places) < len(e.situations) {
		next := e.situations[len(places)]
		places = append(places, len(p.steps))
		e.expand(next)
		if e.overflowed || p.effort > maxEffort || len(p.steps)-p.first > MaxPatternSteps {
			return errTooIntricate
		}
	}
	for _, pc := range e.links {
		p.steps[pc].arg = int32(places[p.steps[pc].arg] - pc)
	}
	return nil
}

func (e *expander) number(s situation) int {
	n, known := e.numbers[s]
	if !known {
		n = len(e.situations)
		e.situations, e.numbers[s] = append(e.situations, s), n
	}
	return n
}

// link emits a jump or a split to the situation that lies some steps after s.
func (e *expander) link(op opcode, s situation, steps int32) {
	s.pc += steps
	e.links = append(e.links, len(e.steps))
	e.emit(op, e.number(s))
}

// expand emits one split for each way to continue from a situation. The thread that takes none of them ends.
func (e *expander) expand(s situation) {
	switch st := e.source[s.pc]; st.op {
	case opSplit:
		e.link(opSplit, s, st.arg)
		e.link(opSplit, s, 1)
	case opJump:
		e.link(opSplit, s, st.arg)
	case opBegin:
		e.emit(opBegin, 0)
		e.link(opSplit, s, 1)
	case opAssert, opAssertNot:
		if e.assert(&s, int(st.arg), st.op == opAssertNot) {
			e.link(opSplit, s, 1)
		}
	case opStar:
		e.link(opSplit, s, 1)
		e.consume(s)
	case opRest, opEnd, opMatch:
		if s.count == 0 {
			// Nothing is left to decide, so the step means what it did. An opEnd leads on to its opMatch.
			e.steps = append(e.steps, st, step{op: opMatch, arg: st.arg})
			return
		}
		if !slices.ContainsFunc(s.pending[:s.count], func(l lookAhead) bool { return !l.holds() }) {
			e.emit(opSplit, 2)
			e.emit(opMatch, int(st.arg))
		}
		e.consume(s)
	default:
		e.consume(s)
	}
	e.emitDeadEnd()
}

// assert applies an assertion to s, and reports whether it can still hold.
func (e *expander) assert(s *situation, index int, negated bool) bool {
	a := e.assertions[index]
	if a.behind {
		return (s.behind[index].Winner(0) != NoPattern) != negated
	}
	return e.await(s, lookAhead{a.machine, a.machine.Start(), negated})
}

// await adds a look-ahead to those that s waits for, and reports whether it can still hold.
func (e *expander) await(s *situation, l lookAhead) bool {
	switch {
	case l.state.settled:
		return l.holds()
	case slices.Contains(s.pending[:s.count], l):
	case s.count == maxAssertions:
		e.overflowed = true
	default:
		s.pending[s.count] = l
		s.count++
	}
	return true
}

// consume emits one branch for each situation that a byte can lead to from s.
func (e *expander) consume(s situation) {
	var targets []situation
	var sets []byteSet
	source := program{steps: e.source, sets: e.sets}
	for c := range everyByte.members() {
		pc, consumed := source.consume(s.pc, c)
		if !consumed {
			continue
		}
		next, possible := e.after(s, c)
		if !possible {
			continue
		}
		next.pc = pc
		if i := slices.Index(targets, next); i >= 0 {
			sets[i] = sets[i].or(single(c))
		} else {
			targets, sets = append(targets, next), append(sets, single(c))
		}
	}
	for i, target := range targets {
		e.emit(opSplit, 3)
		e.emitSet(sets[i])
		e.link(opJump, target, 0)
	}
}

// after feeds a byte to every assertion of s, and reports whether all can still hold.
func (e *expander) after(s situation, c byte) (next situation, possible bool) {
	text := string([]byte{c})
	e.effort += len(e.assertions) + s.count
	for i, a := range e.assertions {
		if a.behind {
			next.behind[i] = a.machine.Feed(s.behind[i], text)
		}
	}
	for _, l := range s.pending[:s.count] {
		l.state = l.machine.Feed(l.state, text)
		if !e.await(&next, l) {
			return next, false
		}
	}
	return next, true
}
