// Package why explains the denials in a log: what in the policy caused each, and the fix that a reviewer would accept.
//
// It groups the denials (why.go) and finds their causes (diagnose.go). For each object it then lists the possible
// fixes, best first (files.go, names.go, domains.go), takes the first that no neverallow forbids (advise.go),
// and builds the policy with them all (prove.go).
package why

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/textfile"
)

// A log may have any length. What is kept of it is bounded.
const (
	maxFindings = 10000
	maxExamples = 3
	maxPerms    = 64
	maxXperms   = 256
	maxObjects  = 64 // of one finding
	maxCached   = 10000
)

var errTooMany = fmt.Errorf("more than %d different denials; the rest are not explained", maxFindings)

// group is a Finding while denials are still added to it.
type group struct {
	finding Finding
	cause   diagnosis
	first   denial.Denial
	objects []*object
	crowded bool                // it has more objects than are kept
	xperms  map[string][]uint16 // by permission: the numbers that were asked for
}

// Report gathers the denials of one log under one policy.
type Report struct {
	built  *policy.Built
	facts  *facts // read when the first finding needs them
	groups []*group
	byKey  map[string]*group
	known  map[access]diagnosis
	paths  paths
	// Notes say what limits the advice, such as a policy that came without its source.
	Notes []string
}

// NewReport returns an empty report.
func NewReport(built *policy.Built) *Report {
	return &Report{built: built, byKey: map[string]*group{}, known: map[access]diagnosis{}, paths: paths{}}
}

// Add takes one line of a log, and returns the findings that it began or added a permission to.
// A line that is no denial is passed over; one that is a damaged denial is an error.
func (r *Report) Add(ctx context.Context, line string) ([]Finding, error) {
	denials, damage := denial.Parse(r.built.Policy, line)
	var grown []*group
	for _, d := range denials {
		more, err := r.add(d)
		if err != nil {
			return nil, err
		}
		for _, g := range more {
			grown, _ = addTo(grown, g, maxFindings)
		}
	}
	findings, err := r.explain(ctx, grown)
	return findings, errors.Join(damage, err)
}

// Read adds a whole log, and returns warnings for the denials that it could not read.
func (r *Report) Read(name string, log io.Reader) (textfile.Problems, error) {
	var last textfile.Pos
	problems, err := denial.Read(r.built.Policy, name, log, func(d denial.Denial) error {
		last = d.Pos
		_, err := r.add(d)
		return err
	})
	if errors.Is(err, errTooMany) {
		problems.Errorf(last, "%v", err)
		return problems, nil
	}
	return problems, err
}

// Findings returns the groups in the order of their first denials.
func (r *Report) Findings(ctx context.Context) ([]Finding, error) { return r.explain(ctx, r.groups) }

func (r *Report) add(d denial.Denial) (grown []*group, err error) {
	if d.Granted {
		return nil, nil
	}
	r.paths.note(d)
	var counted []*group
	for _, perm := range d.Perms {
		g, err := r.groupFor(d, r.diagnose(d, perm))
		if err != nil {
			return grown, err
		}
		if !slices.Contains(counted, g) {
			counted = append(counted, g)
			g.count(d)
		}
		if g.addPermission(d, perm) && !slices.Contains(grown, g) {
			grown = append(grown, g)
		}
	}
	return grown, nil
}

// groupFor returns the group of the denial's types, class and cause, which it begins if need be.
func (r *Report) groupFor(d denial.Denial, cause diagnosis) (*group, error) {
	source, target := domain.Type(d.Source), domain.Type(d.Target)
	parts := []string{source, target, d.Class, string(cause.cause), cause.risk.Why}
	key := strings.Join(append(parts, cause.why...), "\x00")
	if g := r.byKey[key]; g != nil {
		return g, nil
	}
	if len(r.groups) == maxFindings {
		return nil, errTooMany
	}
	g := &group{
		finding: Finding{Source: source, Target: target, Class: d.Class, Permissive: true},
		cause:   cause, first: d, xperms: map[string][]uint16{},
	}
	r.byKey[key], r.groups = g, append(r.groups, g)
	return g, nil
}

func (g *group) count(d denial.Denial) {
	f := &g.finding
	f.Count++
	f.Permissive = f.Permissive && d.Permissive()
	if example := d.Example(); example != "" {
		f.Examples, _ = addTo(f.Examples, example, maxExamples)
	}
}

// addPermission reports whether the permission, or the number that refines it, is new to the group.
func (g *group) addPermission(d denial.Denial, perm string) bool {
	var newPerm, newNumber bool
	g.finding.Perms, newPerm = addTo(g.finding.Perms, perm, maxPerms)
	if number, ok := d.Xperm(perm); ok {
		g.xperms[perm], newNumber = addTo(g.xperms[perm], number, maxXperms)
	}
	g.addObject(objectOf(d, perm))
	return newPerm || newNumber
}

func addTo[T comparable](set []T, item T, limit int) (result []T, added bool) {
	if len(set) == limit || slices.Contains(set, item) {
		return set, false
	}
	return append(set, item), true
}
