package seapp

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/seinit/seinit/internal/textfile"
)

// maxAssertions bounds the neverallow lines, each of which is tried on every rule.
const maxAssertions = 500

// An assertion is a neverallow line. It forbids the rules that meet all its conditions.
type assertion struct {
	pos        textfile.Pos
	conditions []condition
}

type condition struct {
	key     string
	pattern *regexp.Regexp // nil: the key must be absent
	negated bool
}

func parseAssertion(pos textfile.Pos, words []string) (assertion, error) {
	a := assertion{pos: pos}
	l, err := parseLine(pos, words)
	if err != nil {
		return a, err
	}
	if len(l.pairs) == 0 {
		return a, errors.New("neverallow needs at least one key=pattern")
	}
	for _, p := range l.pairs {
		c := condition{key: p.key}
		if p.value != `""` {
			// Go's regexp has no lookahead. Android uses it in one idiom: ((?!X).)* is any text without X.
			expr := "^(?:" + p.value + ")$"
			if inner, ok := strings.CutPrefix(p.value, "((?!"); ok && strings.HasSuffix(inner, ").)*") {
				expr, c.negated = strings.TrimSuffix(inner, ").)*"), true
			}
			// Rules match apps whatever their case, so a change of case must not evade an assertion.
			if c.pattern, err = regexp.Compile("(?i)" + expr); err != nil {
				return a, fmt.Errorf("%s=%s: %w (the only lookahead supported is a whole pattern ((?!X).)*)", p.key, p.value, err)
			}
		}
		a.conditions = append(a.conditions, c)
	}
	return a, nil
}

func (a assertion) forbids(l line) bool {
	for _, c := range a.conditions {
		value := l.get(c.key)
		if (value == "") != (c.pattern == nil) || value != "" && c.pattern.MatchString(value) == c.negated {
			return false
		}
	}
	return true
}
