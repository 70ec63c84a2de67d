package automaton

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// A parser compiles one pattern: the part of PCRE that an automaton can match. It names and
// refuses all the rest, including what PCRE's versions read differently.
type parser struct {
	*Builder
	text  string // what is left of the pattern
	first int    // of the pattern's steps

	innerDollar   bool // there is a $ with more to match after it
	ignoreCase    bool
	assertions    []assertion
	assertionKeys []string // by assertion: what tells it from the others
}

func unsupported(what, spelling string) error {
	return fmt.Errorf("%s %s is not supported", what, spelling)
}

var errTooLarge = fmt.Errorf("it is larger than the limit of %d steps", MaxPatternSteps)

func (p *parser) emit(op opcode, arg int) { p.steps = append(p.steps, step{op: op, arg: int32(arg)}) }

// makeOptional puts a split before the steps from start on, which leads past them and one step more.
func (p *parser) makeOptional(start int) {
	p.steps = slices.Insert(p.steps, start, step{op: opSplit, arg: int32(len(p.steps) - start + 2)})
}

func (p *parser) eat(prefix string) (found bool) {
	p.text, found = strings.CutPrefix(p.text, prefix)
	return found
}

func (p *parser) pattern() error {
	if err := p.alternatives(0); err != nil {
		return err
	}
	if p.text != "" {
		return errors.New(") has no (")
	}
	p.finish()
	if !p.innerDollar && len(p.assertions) == 0 {
		return nil
	}
	if err := p.replaceDollars(); err != nil {
		return err
	}
	return p.expandAssertions()
}

// finish ends the pattern, and simplifies each .* and $ that nothing follows.
func (p *parser) finish() {
	end := len(p.steps)
	p.emit(opEnd, len(p.patterns))
	p.emit(opMatch, len(p.patterns))
	for pc := end - 1; pc >= p.first; pc-- {
		switch st := &p.steps[pc]; {
		case st.op == opStar && p.endsAt(pc+1):
			*st = step{op: opRest, arg: int32(len(p.patterns))}
		case st.op == opDollar && p.endsAt(pc+1):
			*st = step{op: opJump, arg: int32(end - pc)}
		case st.op == opDollar:
			p.innerDollar = true
		}
	}
}

// replaceDollars turns each $ that has more to match after it into the look-ahead (?=$).
func (p *parser) replaceDollars() error {
	if !p.innerDollar {
		return nil
	}
	dollar := step{op: opDollar}
	atEnd, err := p.newAssertion([]step{dollar}, lookingAhead)
	for pc := p.first; pc < len(p.steps); pc++ {
		if p.steps[pc] == dollar {
			p.steps[pc] = step{op: opAssert, arg: int32(len(p.assertions))}
		}
	}
	p.assertions = append(p.assertions, atEnd)
	return err
}

// endsAt reports whether the pattern asks for nothing more from pc on.
func (p *parser) endsAt(pc int) bool {
	for p.steps[pc].op == opJump {
		pc += int(p.steps[pc].arg)
	}
	return p.steps[pc].op == opEnd || p.steps[pc].op == opRest
}

func (p *parser) alternatives(depth int) error {
	var exits []int
	for {
		start := len(p.steps)
		// With no group around a|b, the ^ binds only to a and the $ only to b.
		if depth == 0 && exits != nil {
			p.emit(opStar, 0)
		}
		if err := p.sequence(depth); err != nil {
			return err
		}
		if !p.eat("|") {
			break
		}
		if depth == 0 {
			p.emit(opStar, 0)
		}
		p.makeOptional(start)
		exits = append(exits, len(p.steps))
		p.emit(opJump, 0)
	}
	for _, pc := range exits {
		p.steps[pc].arg = int32(len(p.steps) - pc)
	}
	return nil
}

func (p *parser) sequence(depth int) error {
	for {
		// Plain text is most of any file, so it has a quick loop. A quantifier may follow its last byte.
		text, steps := p.text, p.steps
		for !p.ignoreCase && len(text) > 1 && !special[text[0]] && !special[text[1]] {
			text, steps = text[1:], append(steps, step{op: opByte, char: text[0]})
		}
		p.text, p.steps = text, steps
		if len(p.steps)-p.first > MaxPatternSteps {
			return errTooLarge
		}
		if p.text == "" || p.text[0] == '|' || p.text[0] == ')' {
			return nil
		}
		start := len(p.steps)
		repeatable, err := p.item(depth)
		if err == nil && repeatable {
			err = p.repeat(start)
		}
		if err != nil {
			return err
		}
	}
}

// item reads an atom, or something that no quantifier may follow: an anchor, an option, or the start of a quotation.
func (p *parser) item(depth int) (repeatable bool, err error) {
	switch {
	case !startsItem(p.text):
		return true, p.atom(depth)
	case p.eat("^"):
		p.emit(opBegin, 0)
	case p.eat("$"):
		p.emit(opDollar, 0)
	case p.eat("(?i)"):
		p.ignoreCase = true
	case p.eat("(?-i)"):
		p.ignoreCase = false
	case p.eat("(?s)"): // libselinux always lets a dot match a newline
	case p.eat(`\Q`):
		err = p.unquote()
	case len(p.text) > 1 && p.text[0] == '\\' && spelledAssertions[p.text[1]] != "":
		rest := p.text[2:]
		p.text = spelledAssertions[p.text[1]]
		_, err = p.item(depth)
		p.text = rest
	default:
		return true, p.atom(depth)
	}
	return false, err
}

// startsItem quickly rules out most atoms.
func startsItem(text string) bool {
	c := text[0]
	return c == '^' || c == '$' || len(text) > 1 && (c == '(' && text[1] == '?' || c == '\\' && isLetter(text[1]))
}

// unquote reads what follows a \Q. It emits the text up to \E, whose last byte a quantifier may repeat.
func (p *parser) unquote() error {
	quoted, rest, closed := strings.Cut(p.text, `\E`)
	if !closed || quoted == "" {
		return errors.New(`\Q needs some text, and then \E`)
	}
	for _, c := range []byte(quoted) {
		p.emitByte(c)
	}
	p.text = rest
	return p.repeat(len(p.steps) - 1)
}

var special = [256]bool{
	'\\': true, '.': true, '^': true, '$': true, '|': true, '(': true, ')': true, '[': true,
	'*': true, '+': true, '?': true, '{': true,
}

func (p *parser) atom(depth int) error {
	q, err := readQuantifier(p.text)
	if err != nil {
		return err
	}
	if q.spelling != "" {
		return fmt.Errorf("%s follows nothing that can be repeated", q.spelling)
	}
	c := p.text[0]
	p.text = p.text[1:]
	switch c {
	case '.':
		p.emit(opAny, 0)
	case '(':
		return p.group(depth + 1)
	case '[':
		set, err := p.bracket()
		p.emitSet(set)
		return err
	case '\\':
		set, err := p.escape()
		p.emitSet(p.withCases(set))
		return err
	default:
		p.emitByte(c)
	}
	return nil
}

func (p *parser) emitByte(c byte) {
	if p.ignoreCase {
		p.emitSet(p.withCases(single(c)))
	} else {
		p.steps = append(p.steps, step{op: opByte, char: c})
	}
}

func (p *parser) emitSet(set byteSet) {
	if c, ok := set.only(); ok {
		p.steps = append(p.steps, step{op: opByte, char: c})
		return
	}
	i, known := p.setIndex[set]
	if !known {
		if p.setIndex == nil {
			p.setIndex = map[byteSet]int32{}
		}
		i = int32(len(p.sets))
		p.sets, p.setIndex[set] = append(p.sets, set), i
	}
	p.emit(opSet, int(i))
}

type refusedGroup struct{ spelling, name string }

// refusedGroups lists what may follow a ( and is not supported, longer spellings first.
var refusedGroups = []refusedGroup{
	{"?>", "atomic group"}, {"?#", "comment"}, {"?|", "branch reset"}, {"?(", "conditional group"},
	{"?<", "named group"}, {"?'", "named group"}, {"?P", "named group"},
	{"?R", "recursion"}, {"?&", "recursion"}, {"?", "inline option or call"}, {"*", "control verb"},
}

// group reads what follows a (.
func (p *parser) group(depth int) error {
	if depth > MaxNesting {
		return fmt.Errorf("groups are nested deeper than the limit of %d", MaxNesting)
	}
	if !strings.HasPrefix(p.text, "?") && !strings.HasPrefix(p.text, "*") {
		return p.groupBody(depth)
	}
	switch {
	case p.eat("?:"):
		return p.groupBody(depth)
	case p.eat("?i:"):
		outside := p.ignoreCase
		p.ignoreCase = true
		err := p.groupBody(depth)
		p.ignoreCase = outside
		return err
	case p.eat("?="):
		return p.emitAssertion(lookingAhead, opAssert, depth)
	case p.eat("?!"):
		return p.emitAssertion(lookingAhead, opAssertNot, depth)
	case p.eat("?<="):
		return p.emitAssertion(lookingBehind, opAssert, depth)
	case p.eat("?<!"):
		return p.emitAssertion(lookingBehind, opAssertNot, depth)
	}
	i := slices.IndexFunc(refusedGroups, func(g refusedGroup) bool { return strings.HasPrefix(p.text, g.spelling) })
	return unsupported(refusedGroups[i].name, "("+refusedGroups[i].spelling)
}

// groupBody reads the rest of a group, including its ). An option that is set inside ends there.
func (p *parser) groupBody(depth int) error {
	outside := p.ignoreCase
	if err := p.alternatives(depth); err != nil {
		return err
	}
	if !p.eat(")") {
		return errors.New("( has no )")
	}
	p.ignoreCase = outside
	return nil
}
