package seapp

import (
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/internal/automaton"
	"github.com/seinit/seinit/textfile"
)

// maxAssertions bounds the neverallow lines, each of which is tried on every rule.
const maxAssertions = 200

// assert reports the rules that meet every condition of a neverallow line.
func assert(neverallow line, rules []line, problems *textfile.Problems) {
	if len(neverallow.pairs) == 0 {
		problems.Errorf(neverallow.pos, "neverallow needs at least one key=pattern")
		return
	}
	conditions := make([]condition, len(neverallow.pairs))
	for i, p := range neverallow.pairs {
		var err error
		conditions[i], err = newCondition(p)
		if err != nil {
			problems.Errorf(neverallow.pos, "%v", err)
			return
		}
	}
	for _, rule := range rules {
		if !slices.ContainsFunc(conditions, func(c condition) bool { return !c.holds(rule.get(c.key)) }) {
			problems.Errorf(rule.pos, "the neverallow at %s forbids this rule", neverallow.pos)
		}
	}
}

type condition struct {
	key string
	// The package regexp would have init and every toolbox command build Unicode's tables at start.
	pattern *automaton.Machine // nil: the key must be absent
}

func newCondition(p pair) (condition, error) {
	c := condition{key: p.key}
	if p.value == `""` {
		return c, nil
	}
	var b automaton.Builder
	if err := b.Add("("+p.value+")", "", 0); err != nil {
		return c, fmt.Errorf("%s=%s: %w", p.key, p.value, err)
	}
	c.pattern = b.Machine()
	return c, nil
}

func (c condition) holds(value string) bool {
	if c.pattern == nil || value == "" {
		return c.pattern == nil && value == ""
	}
	matches := func(s string) bool { return c.pattern.Feed(c.pattern.Start(), s).Winner(0) != automaton.NoPattern }
	// Rules match apps whatever their case, so capitals must not evade an assertion.
	return matches(value) || matches(strings.ToLower(value))
}
