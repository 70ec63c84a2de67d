// Package policy_test proves the policy tools against the real kernel and their peers.
package policy_test

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/testpolicy"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/test/internal/rig"
)

// subject is a policy to compare with the kernel.
type subject struct {
	name, path string
	mls        bool
	queries    int
	// outcomes must each come up, or the queries have missed what the policy is there to show.
	outcomes []string
}

var usualOutcomes = []string{"rule", "missing-rule", "constraint", "created", "valid", "invalid"}

func TestAnswersAreTheKernels(t *testing.T) {
	t.Parallel()
	every := append([]string{
		"boolean", "role", "bounds", "permissive", "silent", "audited", "refused creation",
	}, usualOutcomes...)
	subjects := []subject{
		{"default", filepath.Join(rig.Policy(t, rig.System(t, nil)), "sepolicy"), true, 20000, usualOutcomes},
		{"constructs", testpolicy.Compile(t, 33, true), true, 20000, every},
		{"constructs without MLS", testpolicy.Compile(t, 33, false), false, 1000, usualOutcomes},
	}
	for version := 26; version < 33; version++ {
		subjects = append(subjects, subject{
			fmt.Sprint("constructs in version ", version),
			testpolicy.Compile(t, version, true),
			true,
			500,
			usualOutcomes,
		})
	}
	// SEINIT_POLICIES names other binary policies to prove instead, separated by colons.
	if paths := filepath.SplitList(os.Getenv("SEINIT_POLICIES")); len(paths) > 0 {
		subjects = nil
		for _, path := range paths {
			subjects = append(subjects, subject{path, path, true, 20000, usualOutcomes})
		}
	}

	// Under a foreign policy every process is unlabelled, so only a permissive guest carries on.
	args := []string{
		"--timeout", "15m",
		"--append", "androidboot.selinux=permissive audit=0",
		"--add", rig.Program(t, "./test/policy/probe") + ":/probe",
	}
	var all []string
	requests := make([][]string, len(subjects))
	for i, s := range subjects {
		inGuest := fmt.Sprint("/policy", i)
		requests[i] = s.requests(t, inGuest, uint64(i))
		args, all = append(args, "--add", s.path+":"+inGuest), append(all, requests[i]...)
	}
	all = append(all, "load /sepolicy")
	args = append(args, "--add", rig.File(t, "requests", strings.Join(all, "\n"))+":/requests")
	answers := strings.Split(strings.TrimSuffix(rig.Guest(t, "/probe /requests", args...).OK(t).Stdout, "\n"), "\n")
	if len(answers) != len(all) {
		t.Fatalf("%d answers to %d requests", len(answers), len(all))
	}
	for i, s := range subjects {
		s.compare(t, requests[i], answers)
		answers = answers[len(requests[i]):]
	}
}

func (s subject) load(t *testing.T) *policydb.Policy {
	p, err := policydb.Load(s.path)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// requests loads the policy and asks the queries, switching a boolean now and then.
func (s subject) requests(t *testing.T, inGuest string, seed uint64) []string {
	p := s.load(t)
	g := newGenerator(t, s.path, p, s.mls, seed)
	requests := []string{"load " + inGuest}
	for _, class := range g.names["class"] {
		requests = append(requests, "perms "+class)
	}
	booleans := g.names["boolean"]
	for i := range s.queries {
		if len(booleans) > 0 && i > 0 && i%(s.queries/min(40, s.queries/250)) == 0 {
			requests = append(requests, fmt.Sprint("bool ", pick(g, booleans), " ", g.IntN(2)))
		}
		requests = append(requests, g.query())
	}
	// The kernel would carry the values over to the next policy.
	for _, name := range booleans {
		requests = append(requests, "bool "+name+map[bool]string{false: " 0", true: " 1"}[p.Booleans()[name]])
	}
	return requests
}

// comparison follows the kernel through one policy's requests.
type comparison struct {
	policy   *policydb.Policy
	perms    map[string][]string // by class, in the kernel's order
	outcomes map[string]int
}

func (s subject) compare(t *testing.T, requests, answers []string) {
	c := comparison{s.load(t), map[string][]string{}, map[string]int{}}
	differences := 0
	for i, request := range requests {
		if difference := c.difference(strings.Fields(request), answers[i]); difference != "" {
			differences++
			if differences <= 10 {
				t.Errorf("%s: %s\nkernel: %s\n  ours: %s", s.name, request, answers[i], difference)
			}
		}
	}
	var seen []string
	for _, outcome := range slices.Sorted(maps.Keys(c.outcomes)) {
		seen = append(seen, fmt.Sprint(outcome, " ", c.outcomes[outcome]))
	}
	t.Logf("%s: %d differences in %d queries (%s)", s.name, differences, s.queries, strings.Join(seen, ", "))
	for _, outcome := range s.outcomes {
		if c.outcomes[outcome] == 0 {
			t.Errorf("%s: no query had the outcome %q", s.name, outcome)
		}
	}
}

// difference returns our answer if it is not the kernel's.
func (c *comparison) difference(request []string, kernel string) string {
	var ours, outcome string
	var err error
	switch args := request[1:]; request[0] {
	case "load":
		return ""
	case "perms":
		c.perms[args[0]] = strings.Fields(kernel)
		return ""
	case "bool":
		c.policy = c.policy.WithBooleans(map[string]bool{args[0]: args[1] == "1"})
		return ""
	case "access":
		return c.accessDifference(args[0], args[1], args[2], kernel)
	case "context":
		outcome = "valid"
		ours, err = c.policy.Canonical(args[0])
		if err != nil {
			ours, outcome = "EINVAL", "invalid"
		}
	case "create":
		outcome = "created"
		ours, err = c.policy.Create(args[0], args[1], args[2], strings.Join(args[3:], ""))
		if err != nil {
			// A permissive kernel hands out the invalid context that an enforcing one refuses.
			ours, outcome = "EINVAL", "refused creation"
			if _, rest, ok := strings.Cut(err.Error(), "the invalid context "); ok {
				ours, _, _ = strings.Cut(rest, ": ")
			}
		}
	}
	c.outcomes[outcome]++
	if ours != kernel {
		return fmt.Sprint(ours, " ", err)
	}
	return ""
}

func (c *comparison) accessDifference(source, target, class, kernel string) string {
	var want policydb.Decision
	var decided, seqno, flags uint32
	fields := []any{&want.Allowed, &decided, &want.AuditAllow, &want.AuditDeny, &seqno, &flags}
	if _, err := fmt.Sscanf(kernel, "%x %x %x %x %d %x", fields...); err != nil {
		return "both contexts are valid"
	}
	want.Permissive = flags&1 != 0
	if got, err := c.policy.Access(source, target, class); err != nil || got != want {
		return fmt.Sprintf("%x %v", []any{got.Allowed, got.AuditAllow, got.AuditDeny, got.Permissive}, err)
	}
	for bit, perm := range c.perms[class] {
		allowed, audit := want.Allowed>>bit&1 != 0, want.AuditDeny
		if allowed {
			audit = want.AuditAllow
		}
		v, err := c.policy.Check(source, target, class, perm)
		if err != nil || v.Allowed != allowed || v.Audited != (audit>>bit&1 != 0) ||
			v.Permissive != want.Permissive || len(v.Reasons) == 0 {
			return fmt.Sprintf("%s: %#v %v", perm, v, err)
		}
		c.outcomes[string(v.Reasons[0].Cause)]++
		switch {
		case v.Allowed && v.Audited:
			c.outcomes["audited"]++
		case !v.Allowed && !v.Audited:
			c.outcomes["silent"]++
		}
	}
	if want.Permissive {
		c.outcomes["permissive"]++
	}
	return ""
}
