// Package check finds the mistakes in a system before it boots, with the parsers that init itself uses.
package check

import (
	"cmp"
	"slices"

	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// checker holds what is known of a system. A nil field is unknown, and what needs it is not checked.
type checker struct {
	policy     *policydb.Policy
	labels     *filecon.Rules
	properties *contexts.Table
	accounts   *ids.Table

	// lenient turns what the policy lacks or forbids into warnings.
	lenient bool

	problems textfile.Problems
}

// againstPolicy reports a line that does not fit the policy.
func (c *checker) againstPolicy(pos textfile.Pos, format string, args ...any) {
	if c.lenient {
		c.problems.Warnf(pos, format, args...)
	} else {
		c.problems.Errorf(pos, format, args...)
	}
}

func (c *checker) adopt(problems textfile.Problems) { c.problems = append(c.problems, problems...) }

// report returns each finding once, in the order of files and lines.
func (c *checker) report() textfile.Problems {
	slices.SortFunc(c.problems, func(a, b textfile.Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(c.problems)
}

// owner checks a user and any groups. An empty name is one that was left out.
func (c *checker) owner(pos textfile.Pos, user string, groups ...string) {
	if c.accounts == nil {
		return
	}
	if user != "" && isFixed(user) {
		_, err := c.accounts.User(user)
		c.problems.Add(pos, err)
	}
	for _, group := range groups {
		if group != "" && isFixed(group) {
			_, err := c.accounts.Group(group)
			c.problems.Add(pos, err)
		}
	}
}

func (c *checker) context(pos textfile.Pos, context string) {
	if c.policy == nil || context == "" || !isFixed(context) {
		return
	}
	if err := c.policy.CheckContext(context); err != nil {
		c.againstPolicy(pos, "%v", err)
	}
}
