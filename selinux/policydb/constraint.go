package policydb

import "slices"

// constraint is a constrain or mlsconstrain statement: perms are denied unless the terms hold.
type constraint struct {
	perms uint32
	terms []term // in postfix order
}

type term struct {
	kind    termKind
	part    contextPart
	op      relation
	names   bitmap
	written bitmap // the types and attributes as the source named them, where the policy keeps that
}

type termKind uint32

const (
	termNot termKind = iota + 1
	termAnd
	termOr
	termCompare
	termNames
)

// contextPart is what a term looks at.
type contextPart uint32

const (
	partUser contextPart = 1 << iota
	partRole
	partType
	ofTarget
	ofThird
	partL1L2
	partL1H2
	partH1L2
	partH1H2
	partL1H1
	partL2H2
)

// comparands are the two sides of each comparison, as the source writes them.
var comparands = map[contextPart][2]string{
	partUser: {"u1", "u2"}, partRole: {"r1", "r2"}, partType: {"t1", "t2"},
	partL1L2: {"l1", "l2"}, partL1H2: {"l1", "h2"}, partH1L2: {"h1", "l2"},
	partH1H2: {"h1", "h2"}, partL1H1: {"l1", "h1"}, partL2H2: {"l2", "h2"},
}

type relation uint32

const (
	equal relation = iota + 1
	unequal
	dominates
	dominatedBy
	incomparable
)

var relations = [...]string{
	equal: " == ", unequal: " != ", dominates: " dom ", dominatedBy: " domby ", incomparable: " incomp ",
}

// maxConstraintDepth is the size of the kernel's stack.
const maxConstraintDepth = 5

func (p *parser) readConstraint(hasThird bool) constraint {
	c := constraint{perms: p.u32()}
	depth := 0
	for range p.list(12) {
		t := term{kind: termKind(p.u32()), part: contextPart(p.u32()), op: relation(p.u32())}
		valid := true
		switch t.kind {
		case termNot:
		case termAnd, termOr:
			depth--
		case termCompare:
			depth++
			_, known := comparands[t.part]
			ordered := t.part != partUser && t.part != partType
			valid = known && t.op >= equal && (t.op <= unequal || ordered && t.op <= incomparable)
		case termNames:
			depth++
			t.names = p.bitmap()
			if p.version >= versionConstraintNames {
				written, excluded, flags := p.bitmap(), p.bitmap(), p.u32()
				if len(excluded) == 0 && flags == 0 {
					t.written = written
				}
			}
			part := t.part &^ (ofTarget | ofThird)
			valid = (part == partUser || part == partRole || part == partType) &&
				(t.op == equal || t.op == unequal) && (hasThird || t.part&ofThird == 0)
		default:
			valid = false
		}
		if !valid || depth < 1 || depth > maxConstraintDepth || len(c.terms) == maxTerms {
			p.failf("a constraint is malformed")
		}
		c.terms = append(c.terms, t)
	}
	if depth != 1 {
		p.failf("a constraint is malformed")
	}
	return c
}

func (p *Policy) satisfies(c constraint, source, target context) bool {
	stack := make([]bool, 0, maxConstraintDepth)
	for _, t := range c.terms {
		top := len(stack) - 1
		switch t.kind {
		case termNot:
			stack[top] = !stack[top]
		case termAnd:
			stack = append(stack[:top-1], stack[top-1] && stack[top])
		case termOr:
			stack = append(stack[:top-1], stack[top-1] || stack[top])
		case termCompare:
			stack = append(stack, p.compare(t, source, target))
		case termNames:
			side := source
			if t.part&ofTarget != 0 {
				side = target
			}
			stack = append(stack, t.names.has(side.symbol(t.part&^ofTarget)) == (t.op == equal))
		}
	}
	return stack[0]
}

func (c context) symbol(part contextPart) id {
	switch part {
	case partUser:
		return c.user
	case partRole:
		return c.role
	}
	return c.typ
}

func (p *Policy) compare(t term, source, target context) bool {
	var same, above, below bool
	levels := func(a, b level) {
		above, below = a.dominates(b), b.dominates(a)
		same = above && below
	}
	switch t.part {
	case partUser, partType:
		same = source.symbol(t.part) == target.symbol(t.part)
	case partRole:
		same = source.role == target.role
		above = p.roles.items[source.role].dominates.has(target.role)
		below = p.roles.items[target.role].dominates.has(source.role)
	case partL1L2:
		levels(source.low, target.low)
	case partL1H2:
		levels(source.low, target.high)
	case partH1L2:
		levels(source.high, target.low)
	case partH1H2:
		levels(source.high, target.high)
	case partL1H1:
		levels(source.low, source.high)
	case partL2H2:
		levels(target.low, target.high)
	}
	switch t.op {
	case equal:
		return same
	case unequal:
		return !same
	case dominates:
		return above
	case dominatedBy:
		return below
	default:
		return !above && !below
	}
}

// namesOf returns the table that a term's names come from.
func (p *Policy) namesOf(t term) []string {
	switch {
	case t.part&partUser != 0:
		return p.users.names
	case t.part&partRole != 0:
		return p.roles.names
	}
	return p.types.names
}

// formatConstraint writes the statement, for the given permissions. It cuts a set of names short after shown.
func (p *Policy) formatConstraint(c constraint, class, perm string, shown int) string {
	keyword := "constrain"
	var e infix
	for _, t := range c.terms {
		switch t.kind {
		case termNot:
			e.negate("not ")
		case termAnd:
			e.join("and")
		case termOr:
			e.join("or")
		case termCompare:
			if t.part >= partL1L2 {
				keyword = "mlsconstrain"
			}
			e.push(comparands[t.part][0]+relations[t.op]+comparands[t.part][1], comparison)
		case termNames:
			side := comparands[t.part&^ofTarget][0]
			if t.part&ofTarget != 0 {
				side = comparands[t.part&^ofTarget][1]
			}
			e.push(side+relations[t.op]+p.formatNames(t, shown), comparison)
		}
	}
	return keyword + " " + class + " " + perm + " (" + e.String() + ");"
}

func (p *Policy) formatNames(t term, shown int) string {
	set := t.names
	if t.part&partType != 0 && len(t.written) > 0 {
		set = t.written
	}
	var names []string
	for n := range set.all() {
		names = append(names, p.namesOf(t)[n])
	}
	slices.Sort(names)
	if len(names) > shown {
		names = append(names[:shown], "...")
	}
	return formatSet(names)
}
