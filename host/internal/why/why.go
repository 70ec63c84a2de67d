// Package why explains the denials in a log: what in the policy caused each, and the narrowest fix.
package why

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// A log may have any length. What is kept of it is bounded.
const (
	maxFindings = 10000
	maxExamples = 3
	maxPerms    = 64
	maxXperms   = 256
	maxCached   = 10000
)

var errTooMany = fmt.Errorf("more than %d different denials; the rest are not explained", maxFindings)

// Finding is a group of denials with the same types, class and cause.
type Finding struct {
	Source string   `json:"source"`
	Target string   `json:"target"`
	Class  string   `json:"class"`
	Perms  []string `json:"permissions"`
	Count  int      `json:"count"`
	// Permissive means that none of the denials was enforced.
	Permissive bool     `json:"permissive"`
	Examples   []string `json:"examples,omitempty"`

	Cause policydb.Cause `json:"cause"`
	Why   []string       `json:"why"`
	// Fix is the likeliest remedy. It is empty if nothing needs to change.
	Fix []string `json:"fix,omitempty"`
	// Rule is the narrowest statement that allows the access, where one would.
	Rule string `json:"rule,omitempty"`
}

// group is a Finding while denials are still added to it.
type group struct {
	finding Finding
	cause   diagnosis
	first   *denial
	xperms  map[string][]uint16 // by permission: the numbers that no allowxperm rule lists
}

// Report gathers the denials of one log under one policy.
type Report struct {
	policy *policydb.Policy
	groups []*group
	byKey  map[string]*group
	known  map[access]diagnosis
}

// NewReport returns an empty report.
func NewReport(p *policydb.Policy) *Report {
	return &Report{policy: p, byKey: map[string]*group{}, known: map[access]diagnosis{}}
}

// Add takes one line of a log, and returns the findings that it began or added a permission to.
// A line that is no denial is passed over; one that is a damaged denial is an error.
func (r *Report) Add(line string) ([]Finding, error) {
	grown, err := r.add(line)
	return r.finish(grown), err
}

func (r *Report) add(line string) (grown []*group, err error) {
	d, err := parseDenial(line)
	if d == nil {
		return nil, err
	}
	var counted []*group
	for _, perm := range d.perms {
		cause := r.diagnose(d, perm)
		g, err := r.groupFor(d, cause)
		if err != nil {
			return grown, err
		}
		if !slices.Contains(counted, g) {
			counted = append(counted, g)
			g.count(d)
		}
		if g.addPermission(d, perm, cause.filtered) && !slices.Contains(grown, g) {
			grown = append(grown, g)
		}
	}
	return grown, nil
}

// groupFor returns the group of the denial's types, class and cause, which it begins if need be.
func (r *Report) groupFor(d *denial, cause diagnosis) (*group, error) {
	source, target := domain.Type(d.source), domain.Type(d.target)
	key := strings.Join(append([]string{source, target, d.class, string(cause.cause)}, cause.why...), "\x00")
	if g := r.byKey[key]; g != nil {
		return g, nil
	}
	if len(r.groups) == maxFindings {
		return nil, errTooMany
	}
	g := &group{
		finding: Finding{Source: source, Target: target, Class: d.class, Permissive: true},
		cause:   cause, first: d, xperms: map[string][]uint16{},
	}
	r.byKey[key], r.groups = g, append(r.groups, g)
	return g, nil
}

func (g *group) count(d *denial) {
	f := &g.finding
	f.Count++
	f.Permissive = f.Permissive && d.fields["permissive"] == "1"
	if example := d.example(); example != "" {
		f.Examples, _ = addTo(f.Examples, example, maxExamples)
	}
}

// addPermission reports whether the permission, or the number that a filter refused, is new to the group.
func (g *group) addPermission(d *denial, perm string, filtered bool) bool {
	var newPerm, newNumber bool
	g.finding.Perms, newPerm = addTo(g.finding.Perms, perm, maxPerms)
	if number, ok := d.xperm(perm); ok && filtered {
		g.xperms[perm], newNumber = addTo(g.xperms[perm], number, maxXperms)
	}
	return newPerm || newNumber
}

func addTo[T comparable](set []T, item T, limit int) (result []T, added bool) {
	if len(set) == limit || slices.Contains(set, item) {
		return set, false
	}
	return append(set, item), true
}

// Read adds a whole log, and returns warnings for the denials that it could not read.
// A log is read as a stream because, unlike a source file, it has no bound and may hold anything.
func (r *Report) Read(name string, log io.Reader) (textfile.Problems, error) {
	var problems textfile.Problems
	lines := bufio.NewReaderSize(transform.NewReader(log, unicode.BOMOverride(transform.Nop)), textfile.MaxLine)
	for pos := (textfile.Pos{File: name, Line: 1}); ; {
		chunk, readErr := lines.ReadSlice('\n')
		// Without its NULs, UTF-16 that has no byte-order mark reads as ASCII.
		for line := range strings.SplitSeq(string(bytes.ReplaceAll(chunk, []byte{0}, nil)), "\r") {
			if _, err := r.add(line); errors.Is(err, errTooMany) {
				problems.Errorf(pos, "%v", err)
				return problems, nil
			} else if err != nil {
				problems.Warnf(pos, "%v", err)
			}
		}
		switch {
		case readErr == nil:
			pos.Line++
		case errors.Is(readErr, io.EOF):
			return problems, nil
		case !errors.Is(readErr, bufio.ErrBufferFull):
			return problems, readErr
		}
	}
}

// Findings returns the groups in the order of their first denials.
func (r *Report) Findings() []Finding { return r.finish(r.groups) }

func (r *Report) finish(groups []*group) []Finding {
	findings := make([]Finding, len(groups))
	for i, g := range groups {
		f := g.finding
		f.Perms, f.Examples = slices.Sorted(slices.Values(f.Perms)), slices.Clone(f.Examples)
		f.Cause, f.Why = g.cause.cause, g.cause.why
		r.advise(&f, g)
		findings[i] = f
	}
	return findings
}

// String returns the finding as lines for a terminal.
func (f Finding) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s was denied { %s } on %s:%s", f.Source, strings.Join(f.Perms, " "), f.Target, f.Class)
	if f.Count > 1 {
		fmt.Fprintf(&b, ", %d times", f.Count)
	}
	if f.Permissive {
		b.WriteString(" (permissive, so it went ahead)")
	}
	b.WriteByte('\n')
	section := func(title string, lines ...string) {
		for _, line := range lines {
			fmt.Fprintf(&b, "  %-5s %s\n", title, line)
			title = ""
		}
	}
	section("seen:", f.Examples...)
	section("why:", f.Why...)
	section("fix:", f.Fix...)
	if f.Rule != "" && !slices.Contains(f.Fix, f.Rule) {
		section("or:", f.Rule)
	}
	return b.String()
}
