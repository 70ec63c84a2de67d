package te

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/xperm"
	"github.com/seinit/seinit/selinux/policydb"
)

// Offence is what one statement grants to one pair of types, in breach of a neverallow.
type Offence struct {
	Kind                  policydb.RuleKind // Allow or AllowXperm
	Source, Target, Class string
	Perms                 []string
	Numbers               xperm.Set // of an allowxperm rule
}

// String writes the offence as a rule.
func (o Offence) String() string {
	granted := "{ " + strings.Join(o.Perms, " ") + " }"
	if o.Kind == policydb.AllowXperm {
		granted = o.Perms[0] + " { " + strings.Join(o.Numbers.Words("%#x"), " ") + " }"
	}
	return fmt.Sprintf("%s %s %s:%s %s;", o.Kind, o.Source, o.Target, o.Class, granted)
}

// Culprits yields each statement that breaks the neverallow, with all its offences. It misses those that Parse
// could not read. Only one goroutine at a time may use the breaches of one Verdict.
func (b Breach) Culprits() iter.Seq2[*Rule, iter.Seq[Offence]] {
	return func(yield func(*Rule, iter.Seq[Offence]) bool) {
		for _, statement := range b.checker.grantingStatements() {
			if !statement.sourceSet.meets(b.rule.sourceSet) {
				continue
			}
			offences := b.offences(statement)
			for range offences {
				if !yield(statement.Rule, offences) {
					return
				}
				break
			}
		}
	}
}

func (c *checker) grantingStatements() []*resolved {
	if c.statements != nil {
		return c.statements
	}
	for _, rule := range c.rules {
		if rule.Kind != policydb.Allow && rule.Kind != policydb.AllowXperm {
			continue
		}
		if statement, ok := c.resolve(rule); ok {
			c.statements = append(c.statements, statement)
		}
	}
	return c.statements
}

func (b Breach) offences(statement *resolved) iter.Seq[Offence] {
	c, n := b.checker, b.rule
	return func(yield func(Offence) bool) {
		shared := n.numbers.Shared(statement.numbers)
		if statement.Kind == policydb.AllowXperm && shared == nil {
			return
		}
		for _, m := range statement.masks {
			m.perms &= n.mask(m.class)
			if m.perms == 0 {
				continue
			}
			for source, target := range b.pairs(statement, m) {
				class := &c.classes[m.class]
				o := Offence{statement.Kind, c.types[source].Name, c.types[target].Name, class.Name, nil, shared}
				for bit, perm := range class.Perms {
					if m.perms&(1<<bit) != 0 {
						o.Perms = append(o.Perms, perm)
					}
				}
				if !yield(o) {
					return
				}
			}
		}
	}
}

// pairs yields the sources and targets for which a statement breaks the neverallow, given that their permissions meet.
func (b Breach) pairs(statement *resolved, m classMask) iter.Seq2[policydb.TypeID, policydb.TypeID] {
	c, n := b.checker, b.rule
	return func(yield func(source, target policydb.TypeID) bool) {
		shared := slices.Clone(statement.targetSet)
		shared.keepOnly(n.targetSet)
		if !shared.meets(shared) && !statement.targets.self && !n.targets.self {
			return
		}
		targets, row := c.newSet(), c.newRow()
		for source := range statement.sourceSet.shared(n.sourceSet) {
			copy(targets, shared)
			if statement.isOnItself(source) && n.isOnItself(source) {
				targets.add(source)
			}
			switch {
			case n.Kind == Neverallow:
			case !c.fill(row, source, m, n.perms.included[0]):
				continue
			case statement.Kind == policydb.AllowXperm:
				targets.keepOnly(row.granted)
			case statement.booleans == nil:
				targets.removeAll(row.filtered)
			}
			for target := range targets.all() {
				if !yield(source, target) {
					return
				}
			}
		}
	}
}

// isOnItself reports whether one of a statement's sources is among its own targets.
func (r *resolved) isOnItself(source policydb.TypeID) bool {
	return r.targets.self || r.targetSet.has(source)
}
