package policydb

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
)

type context struct {
	user, role, typ id
	levelRange
}

type levelRange struct{ low, high level }

type level struct {
	sensitivity id
	categories  bitmap
}

func (l level) dominates(other level) bool {
	return l.sensitivity >= other.sensitivity && l.categories.contains(other.categories)
}

// CheckContext returns the reason why a context is not valid under the policy, or nil.
func (p *Policy) CheckContext(context string) error {
	_, err := p.parseContext(context)
	return err
}

// Canonical returns a valid context as the kernel would print it: without aliases, and with its categories in order.
func (p *Policy) Canonical(context string) (string, error) {
	c, err := p.parseContext(context)
	if err != nil {
		return "", err
	}
	return p.format(c), nil
}

func (p *Policy) parseContext(text string) (context, error) {
	c, err := p.lookUpContext(text)
	if err == nil {
		err = p.validate(c)
	}
	if err != nil {
		return context{}, fmt.Errorf("invalid context %s: %w", printable(text), err)
	}
	return c, nil
}

// printable quotes a name unless it is a word of ASCII, so that a character which only looks like a letter shows.
func printable(text string) string {
	if text == "" || len(text) > 256 || strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return fmt.Sprintf("%+.256q", text)
	}
	return text
}

// NameError says that a policy lacks a name.
type NameError struct {
	Kind  string // such as "type", "role" or "class"
	Name  string
	known []string
}

func (e NameError) Error() string { return "the policy has no " + e.Kind + " " + printable(e.Name) }

// Known returns the policy's names of that kind, without aliases.
func (e NameError) Known() []string {
	return slices.DeleteFunc(slices.Clone(e.known), func(name string) bool { return name == "" })
}

func (t *table[T]) lookUp(kind, name string) (id, error) {
	n, ok := t.ids[name]
	if !ok {
		return 0, NameError{kind, name, t.names}
	}
	return n, nil
}

func (p *Policy) lookUpContext(text string) (c context, err error) {
	parts := strings.SplitN(text, ":", 4)
	switch {
	case p.mls && len(parts) < 4:
		return c, errors.New("its form must be user:role:type:level")
	case !p.mls && len(parts) != 3:
		return c, errors.New("its form must be user:role:type, as the policy has no levels")
	}
	var userErr, roleErr, typeErr error
	c.user, userErr = p.users.lookUp("user", parts[0])
	c.role, roleErr = p.roles.lookUp("role", parts[1])
	c.typ, typeErr = p.types.lookUp("type", parts[2])
	if err := cmp.Or(userErr, roleErr, typeErr); err != nil {
		return c, err
	}
	if p.types.items[c.typ].attribute {
		return c, fmt.Errorf("%s is an attribute, not a type", parts[2])
	}
	if p.mls {
		c.levelRange, err = p.lookUpRange(parts[3])
	}
	return c, err
}

func (p *Policy) lookUpRange(text string) (levelRange, error) {
	lowText, highText, hasHigh := strings.Cut(text, "-")
	low, err := p.lookUpLevel(lowText)
	if err != nil || !hasHigh {
		return levelRange{low, low}, err
	}
	high, err := p.lookUpLevel(highText)
	return levelRange{low, high}, err
}

func (p *Policy) lookUpLevel(text string) (l level, err error) {
	sensitivity, categories, hasCategories := strings.Cut(text, ":")
	l.sensitivity, err = p.levels.lookUp("sensitivity", sensitivity)
	if err != nil || !hasCategories {
		return l, err
	}
	for item := range strings.SplitSeq(categories, ",") {
		first, last, err := p.lookUpCategories(item)
		if err != nil {
			return l, err
		}
		for n := first; n <= last; n++ {
			l.categories = l.categories.with(n)
		}
	}
	return l, nil
}

// lookUpCategories reads one category, or a run such as c0.c3.
func (p *Policy) lookUpCategories(text string) (first, last id, err error) {
	from, to, isRun := strings.Cut(text, ".")
	first, err = p.categories.lookUp("category", from)
	if err != nil || !isRun {
		return first, first, err
	}
	last, err = p.categories.lookUp("category", to)
	if err == nil && last <= first {
		err = fmt.Errorf("the categories %s do not go upwards", text)
	}
	return first, last, err
}

func (p *Policy) validate(c context) error {
	u := p.users.items[c.user]
	if c.role != objectRole {
		if !p.roles.items[c.role].types.has(c.typ) {
			return fmt.Errorf("role %s may not have type %s", p.roles.names[c.role], p.types.names[c.typ])
		}
		if !u.roles.has(c.role) {
			return fmt.Errorf("user %s may not have role %s", p.users.names[c.user], p.roles.names[c.role])
		}
	}
	if !p.mls {
		return nil
	}
	if err := p.validateRange(c.levelRange); err != nil {
		return err
	}
	if c.role != objectRole && (!c.low.dominates(u.span.low) || !u.span.high.dominates(c.high)) {
		return fmt.Errorf("the level is outside the range of user %s", p.users.names[c.user])
	}
	return nil
}

func (p *Policy) validateRange(span levelRange) error {
	for _, l := range [...]level{span.low, span.high} {
		if int(l.sensitivity) >= len(p.levels.items) {
			return errors.New("the policy has no such sensitivity")
		}
		if !p.levels.items[l.sensitivity].contains(l.categories) {
			return fmt.Errorf("sensitivity %s may not have these categories", p.levels.names[l.sensitivity])
		}
	}
	if !span.high.dominates(span.low) {
		return errors.New("the high level does not dominate the low one")
	}
	return nil
}

func (p *Policy) format(c context) string {
	text := p.users.names[c.user] + ":" + p.roles.names[c.role] + ":" + p.types.names[c.typ]
	if !p.mls {
		return text
	}
	low, high := p.formatLevel(c.low), p.formatLevel(c.high)
	if low == high {
		return text + ":" + low
	}
	return text + ":" + low + "-" + high
}

// formatLevel writes three or more categories in a row as a run, such as c0.c2.
func (p *Policy) formatLevel(l level) string {
	var b strings.Builder
	b.WriteString(p.levels.names[l.sensitivity])
	separator := ":"
	for n := range l.categories.all() {
		if n > 0 && l.categories.has(n-1) && l.categories.has(n+1) {
			separator = "."
			continue
		}
		b.WriteString(separator + p.categories.names[n])
		separator = ","
	}
	return b.String()
}
