package policydb

import (
	"math/bits"
	"slices"
)

// condition is the expression of an if statement, in postfix order.
type condition []conditionTerm

type conditionTerm struct {
	op      conditionOp
	boolean id
}

type conditionOp uint16

const (
	condBoolean conditionOp = iota + 1
	condNot
	condOr
	condAnd
	condXor
	condEqual
	condUnequal
)

// maxConditionDepth is the size of the kernel's stack.
const maxConditionDepth = 10

func (p *parser) readConditions() {
	for n := range p.list(16) {
		p.u32() // its value, which follows from the booleans
		var c condition
		depth := 0
		for range p.list(8) {
			op, value := p.u32(), p.u32()
			term := conditionTerm{op: conditionOp(op)}
			switch {
			case op < uint32(condBoolean) || op > uint32(condUnequal):
				p.failf("a condition has the unknown operator %d", op)
			case term.op == condBoolean:
				term.boolean = p.toID(value, p.booleans.names, "boolean")
				depth++
			case term.op != condNot:
				depth--
			}
			if depth < 1 || depth > maxConditionDepth || len(c) == maxTerms {
				p.failf("a condition is malformed")
			}
			c = append(c, term)
		}
		if depth != 1 {
			p.failf("a condition is malformed")
		}
		p.conditions = append(p.conditions, c)
		p.readRuleList(p.count(ruleSize), branchOf(n, true))
		p.readRuleList(p.count(ruleSize), branchOf(n, false))
	}
}

func (p *Policy) evaluateConditions() {
	p.holds = make([]bool, len(p.conditions))
	for i, c := range p.conditions {
		p.holds[i] = c.evaluate(func(b id) bool { return p.booleans.items[b] })
	}
}

func (c condition) evaluate(value func(id) bool) bool {
	stack := make([]bool, 0, maxConditionDepth)
	for _, t := range c {
		top := len(stack) - 1
		switch t.op {
		case condBoolean:
			stack = append(stack, value(t.boolean))
		case condNot:
			stack[top] = !stack[top]
		case condOr:
			stack = append(stack[:top-1], stack[top-1] || stack[top])
		case condAnd:
			stack = append(stack[:top-1], stack[top-1] && stack[top])
		case condEqual:
			stack = append(stack[:top-1], stack[top-1] == stack[top])
		case condXor, condUnequal:
			stack = append(stack[:top-1], stack[top-1] != stack[top])
		}
	}
	return stack[0]
}

func (p *Policy) booleansOf(b branch) map[string]bool {
	if b == 0 {
		return nil
	}
	values := map[string]bool{}
	for _, t := range p.conditions[b.condition()] {
		if t.op == condBoolean {
			values[p.booleans.names[t.boolean]] = p.booleans.items[t.boolean]
		}
	}
	return values
}

// maxSwitches bounds the search for booleans to change, which doubles with each.
const maxSwitches = 10

// switchesFor returns the fewest changes of booleans that enable a branch, or nil if it finds none.
func (p *Policy) switchesFor(b branch) map[string]bool {
	c := p.conditions[b.condition()]
	var used []id
	for _, t := range c {
		if t.op == condBoolean && len(used) < maxSwitches && !slices.Contains(used, t.boolean) {
			used = append(used, t.boolean)
		}
	}
	var best map[string]bool
	for flips := uint(1); flips < 1<<len(used); flips++ {
		if best != nil && bits.OnesCount(flips) >= len(best) {
			continue
		}
		// Each bit of flips stands for one of the booleans in used.
		flipped := func(n id) bool {
			i := slices.Index(used, n)
			return i >= 0 && flips&(1<<i) != 0
		}
		if c.evaluate(func(n id) bool { return p.booleans.items[n] != flipped(n) }) != b.side() {
			continue
		}
		best = map[string]bool{}
		for _, n := range used {
			if flipped(n) {
				best[p.booleans.names[n]] = !p.booleans.items[n]
			}
		}
	}
	return best
}

func (p *Policy) formatCondition(c condition) string {
	operators := [...]string{condOr: "||", condAnd: "&&", condXor: "^", condEqual: "==", condUnequal: "!="}
	var e infix
	for _, t := range c {
		switch t.op {
		case condBoolean:
			e.push(p.booleans.names[t.boolean], "")
		case condNot:
			e.negate("!")
		default:
			e.join(operators[t.op])
		}
	}
	return e.String()
}
