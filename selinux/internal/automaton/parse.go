package automaton

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A parser compiles one pattern: the part of PCRE that an automaton can match. It names and
// refuses all the rest, including what PCRE's versions read differently.
type parser struct {
	*Builder
	text  string // what is left of the pattern
	first int
}

func unsupported(what, spelling string) error {
	return fmt.Errorf("%s %s is not supported", what, spelling)
}

var errTooLarge = fmt.Errorf("it is larger than the limit of %d steps", MaxPatternSteps)

func (p *parser) emit(op opcode, arg int) { p.steps = append(p.steps, step{op: op, arg: int32(arg)}) }

// skip puts a split before the steps from start on, which leads past them and the given number more.
func (p *parser) skip(start, more int) {
	p.steps = slices.Insert(p.steps, start, step{op: opSplit, arg: int32(len(p.steps) - start + 1 + more)})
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
			return errors.New(`$ with more to match after it is not supported; write \$ for a dollar sign`)
		}
	}
	return nil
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
		p.skip(start, 1)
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
		// Plain text is most of any file. Its last byte may be repeated, and takes the long way.
		text, steps := p.text, p.steps
		for len(text) > 1 && !special[text[0]] && !special[text[1]] {
			text, steps = text[1:], append(steps, step{op: opByte, char: text[0]})
		}
		p.text, p.steps = text, steps
		if len(p.steps)-p.first > MaxPatternSteps {
			return errTooLarge
		}
		if p.text == "" || p.text[0] == '|' || p.text[0] == ')' {
			return nil
		}
		start, anchor := len(p.steps), p.text[0] == '^' || p.text[0] == '$'
		if err := p.atom(depth); err != nil {
			return err
		}
		if !anchor {
			if err := p.repeat(start); err != nil {
				return err
			}
		}
	}
}

var special = [256]bool{
	'\\': true, '.': true, '^': true, '$': true, '|': true, '(': true, ')': true, '[': true,
	'*': true, '+': true, '?': true, '{': true,
}

func (p *parser) atom(depth int) error {
	if q, err := readQuantifier(p.text); err != nil {
		return err
	} else if q.spelling != "" {
		return fmt.Errorf("%s follows nothing that can be repeated", q.spelling)
	}
	c := p.text[0]
	p.text = p.text[1:]
	switch c {
	case '.':
		p.emit(opAny, 0)
	case '^':
		p.emit(opBegin, 0)
	case '$':
		p.emit(opDollar, 0)
	case '(':
		return p.group(depth + 1)
	case '[':
		set, err := p.bracket()
		p.emitSet(set)
		return err
	case '\\':
		set, err := p.escape()
		p.emitSet(set)
		return err
	default:
		p.steps = append(p.steps, step{op: opByte, char: c})
	}
	return nil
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

// specialGroups lists what may follow a (, longer spellings first.
var specialGroups = []struct{ spelling, name string }{
	{"?=", "look-ahead"}, {"?!", "look-ahead"}, {"?<=", "look-behind"}, {"?<!", "look-behind"},
	{"?>", "atomic group"}, {"?#", "comment"}, {"?|", "branch reset"}, {"?(", "conditional group"},
	{"?<", "named group"}, {"?'", "named group"}, {"?P", "named group"},
	{"?R", "recursion"}, {"?&", "recursion"}, {"?", "inline option or call"}, {"*", "control verb"},
}

func (p *parser) group(depth int) error {
	if depth > MaxNesting {
		return fmt.Errorf("groups are nested deeper than the limit of %d", MaxNesting)
	}
	if !p.eat("?:") && p.text != "" && special[p.text[0]] {
		for _, g := range specialGroups {
			if p.eat(g.spelling) {
				return unsupported(g.name, "("+g.spelling)
			}
		}
	}
	if err := p.alternatives(depth); err != nil {
		return err
	}
	if !p.eat(")") {
		return errors.New("( has no )")
	}
	return nil
}

const unbounded = -1

type quantifier struct {
	spelling    string // empty if there is none
	least, most int
}

func readQuantifier(text string) (quantifier, error) {
	if text == "" {
		return quantifier{}, nil
	}
	switch text[0] {
	case '*':
		return quantifier{"*", 0, unbounded}, nil
	case '+':
		return quantifier{"+", 1, unbounded}, nil
	case '?':
		return quantifier{"?", 0, 1}, nil
	case '{':
		return readCount(text)
	}
	return quantifier{}, nil
}

// readCount reads {n}, {n,} or {n,m}. Any other brace stands for itself.
func readCount(text string) (quantifier, error) {
	rest := strings.TrimLeft(text[1:], "0123456789,")
	inside := text[1 : len(text)-len(rest)]
	least, most, comma := strings.Cut(inside, ",")
	if !strings.HasPrefix(rest, "}") || least+most == "" || strings.Contains(most, ",") {
		return quantifier{}, nil
	}
	q := quantifier{spelling: text[:len(inside)+2], most: unbounded}
	if least == "" {
		return q, fmt.Errorf("%w; write {0%s}", unsupported("count without a minimum", q.spelling), inside)
	}
	if !comma {
		most = least
	}
	var leastErr, mostErr error
	q.least, leastErr = strconv.Atoi(least)
	if most != "" {
		q.most, mostErr = strconv.Atoi(most)
	}
	switch {
	case leastErr != nil || mostErr != nil || max(q.least, q.most) > MaxPatternSteps:
		return q, errTooLarge
	case q.most != unbounded && q.most < q.least:
		return q, fmt.Errorf("the numbers in %s are out of order", q.spelling)
	}
	return q, nil
}

// repeat applies the quantifier, if one comes next, to the steps from start on.
func (p *parser) repeat(start int) error {
	q, err := readQuantifier(p.text)
	if err != nil || q.spelling == "" {
		return err
	}
	p.text = p.text[len(q.spelling):]
	if p.eat("+") {
		return unsupported("possessive quantifier", q.spelling+"+")
	}
	if q.most == 0 && len(p.steps)-start > 1 {
		// PCRE lets a ^ in such a group anchor the pattern around it.
		return unsupported("group repeated", q.spelling)
	}
	p.eat("?") // a lazy quantifier matches the same paths

	var room [16]step
	body := append(room[:0], p.steps[start:]...)
	if start-p.first+max(q.least, q.most)*len(body) > MaxPatternSteps {
		return errTooLarge
	}
	p.steps = p.steps[:start]
	if len(body) == 0 {
		return nil
	}
	for range q.least {
		p.steps = append(p.steps, body...)
	}
	switch {
	case q.most != unbounded:
		for left := q.most - q.least; left > 0; left-- {
			p.emit(opSplit, left*(len(body)+1))
			p.steps = append(p.steps, body...)
		}
	case len(body) == 1 && body[0].op == opAny:
		p.emit(opStar, 0)
	case q.least > 0:
		p.emit(opSplit, -len(body))
	default:
		p.emit(opSplit, len(body)+2)
		p.steps = append(p.steps, body...)
		p.emit(opJump, -len(body)-1)
	}
	return nil
}
