package automaton

import (
	"fmt"
	"strconv"
	"strings"
)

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
