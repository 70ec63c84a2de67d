// Package check finds the mistakes in a system before it boots, with the parsers that init itself uses.
package check

import (
	"cmp"
	"slices"

	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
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
	accounts   ids.Table
	// locateProperty, if set, returns the user's own line for one of a property_contexts that was put together.
	locateProperty func(line int) textfile.Pos

	// lenient turns what the policy lacks or forbids into warnings.
	lenient bool
	// lenientIfDisabled does that for disabled services only, which a foreign policy need not know.
	lenientIfDisabled bool
	// foreign means that the policy was not written for seinit.
	foreign bool
	// expected turns what the policy lacks or forbids into notes.
	expected bool
	// singleFiles means that the rest of the system is unknown, and with it the system's own accounts.
	singleFiles bool
	// androidInit means that Android's init will read the files, so what only seinit lacks is no finding.
	androidInit bool

	problems textfile.Problems
}

// againstPolicy reports a line that does not fit the policy.
func (c *checker) againstPolicy(pos textfile.Pos, format string, args ...any) {
	switch {
	case c.expected:
		c.problems.Notef(pos, format, args...)
	case c.lenient:
		c.problems.Warnf(pos, format, args...)
	default:
		c.problems.Errorf(pos, format, args...)
	}
}

// optionalDaemons are programs of the default system that the module for a foreign policy does not provide for.
var optionalDaemons = []string{
	layout.Bin + "/installd", layout.Bin + "/zygote", layout.Bin + "/watchdogd", layout.Bin + "/logd",
	layout.Bin + "/networkd", layout.Bin + "/timed", layout.Bin + "/randomseed",
}

// withLeniency runs a check of one service, with the leniency that the service is due.
func (c *checker) withLeniency(service *rc.Service, check func()) {
	usual := c.lenient
	c.lenient = usual || c.lenientIfDisabled && service.Disabled
	c.expected = c.foreign && service.Disabled && slices.Contains(optionalDaemons, service.Args[0])
	check()
	c.lenient, c.expected = usual, false
}

// adopt adds what a parser has found. A parser's note says that seinit skips a word, which Android's init does not.
func (c *checker) adopt(problems textfile.Problems) {
	for _, p := range problems {
		if p.Severity != textfile.Note || !c.androidInit {
			c.problems = append(c.problems, p)
		}
	}
}

// report returns each finding once, in the order of files and lines.
func (c *checker) report() textfile.Problems {
	slices.SortFunc(c.problems, func(a, b textfile.Problem) int {
		return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line), cmp.Compare(a.Message, b.Message))
	})
	return slices.Compact(c.problems)
}

func (c *checker) context(pos textfile.Pos, context string) {
	if c.policy == nil || context == "" || !isFixed(context) {
		return
	}
	if err := c.policy.CheckContext(context); err != nil {
		c.againstPolicy(pos, "%v", err)
	}
}
