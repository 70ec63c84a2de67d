package policydb

import "strings"

// maxTerms bounds a condition or constraint, so that printing one stays cheap.
const maxTerms = 1024

// infix turns an expression in postfix order back into source text.
type infix []operand

type operand struct {
	text     string
	operator string // the outermost, if parentheses may be needed
}

// comparison marks an operand that binds more tightly than "and" and "or", but not than "not".
const comparison = "comparison"

func (e *infix) push(text, operator string) { *e = append(*e, operand{text, operator}) }

// pop returns the last operand, as it must be written beside the given operator.
func (e *infix) pop(beside string) string {
	last := (*e)[len(*e)-1]
	*e = (*e)[:len(*e)-1]
	if last.operator == "" || beside != "" && (last.operator == beside || last.operator == comparison) {
		return last.text
	}
	return "(" + last.text + ")"
}

func (e *infix) negate(operator string) { e.push(operator+e.pop(""), "") }

func (e *infix) join(operator string) {
	right, left := e.pop(operator), e.pop(operator)
	e.push(left+" "+operator+" "+right, operator)
}

func (e infix) String() string { return e[0].text }

// formatSet writes names as the policy language does.
func formatSet(names []string) string {
	if len(names) == 1 {
		return names[0]
	}
	return "{ " + strings.Join(names, " ") + " }"
}
