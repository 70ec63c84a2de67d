// Package learn writes the policy of services from what they do while a script exercises them, and proves it.
//
// It works on a copy of the tree, in four steps:
//  1. Each service gets a domain (domains.go).
//  2. A boot with those domains permissive records what they use (guest.go, record.go, events.go).
//  3. What has only a fallback type gets a label (places.go, folders.go, shared.go, secrets.go,
//     labels.go), and then what is still denied gets a rule, or is listed apart (rights.go).
//  4. An enforcing boot must show no denial, and bind the same ports (ports.go).
//
// The decisions of steps 1 and 3 make no system calls.
package learn

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/boot"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/rc"
)

// Options says what to learn.
type Options struct {
	// Boot names the tree and the script. Its System.Progress must be set.
	Boot boot.Options
	// Services is empty for all that have no domain, and those that were learnt before.
	Services []string
	// Grant and Refuse name rights that are listed apart, as DOMAIN:NAME or NAME.
	Grant, Refuse []string
}

// learner is one run.
type learner struct {
	Options
	stage  *stage
	system *system // the stage as it is now
	report *Report
	// failedAnyway names the services that fail even while they are permissive.
	failedAnyway []string
	// binds are those to the ports that this run has given types.
	binds []event
}

// Run returns a report even with an error. The tree changes only if there is none.
func Run(ctx context.Context, o Options) (*Report, error) {
	report := &Report{Domains: []string{}, Written: []string{}, Rights: []Right{}, Notes: []string{}}
	dir := o.Boot.System.Tree
	if err := tree.Check(dir); err != nil {
		return report, err
	}
	s, err := newStage(dir)
	if err != nil {
		return report, err
	}
	defer s.remove()
	o.Boot.System.Tree = s.dir
	l := &learner{Options: o, stage: s, report: report}
	err = l.run(ctx)
	if ctx.Err() != nil {
		err = errors.New("interrupted")
	}
	if err == nil {
		var names []string
		names, err = s.commit()
		for _, name := range names {
			report.Written = append(report.Written, filepath.Join(dir, name))
		}
	}
	if err != nil {
		return report, fmt.Errorf("%s\n%s is as it was", s.asUserKnows(err.Error()), dir)
	}
	report.Proved = true
	return report, nil
}

// maxProofs allows for what a service does only now and then. Mostly the first proof holds.
const maxProofs = 3

func (l *learner) run(ctx context.Context) error {
	if err := l.prepare(ctx); err != nil {
		return err
	}
	if err := l.observe(ctx); err != nil {
		return err
	}
	var last string
	for proofs := 1; ; proofs++ {
		x, err := l.prove(ctx)
		if err != nil {
			return err
		}
		verdict, events := l.verdict(x), l.system.eventsOf(x.recording)
		if random := l.system.randomBinds(l.binds, events, verdict == nil); random != nil {
			if err := l.decide(ctx, random, nil); err != nil {
				return err
			}
			continue // each is now allowed or refused, and so does not come up again
		}
		if verdict == nil {
			l.report.Notes = append(l.report.Notes, x.notes()...)
			return nil
		}
		if proofs >= maxProofs || !slices.ContainsFunc(events, l.system.denies) || verdict.Error() == last {
			return verdict
		}
		last = verdict.Error()
		fmt.Fprintf(l.Boot.System.Progress, "seinit: %s\n", verdict)
		// An enforcing boot names few paths, and shows only the first of the steps that a program was denied.
		// But it alone shows what a program does in place of something that stays refused.
		unlabelled := slices.ContainsFunc(events, needsLabel)
		if !unlabelled {
			err = l.learnFrom(ctx, x)
		}
		if err == nil && (unlabelled || proofs > 1) {
			err = l.observe(ctx)
		}
		if err != nil {
			return err
		}
	}
}

// prepare gives the services their domains.
func (l *learner) prepare(ctx context.Context) error {
	if err := l.survey(ctx); err != nil {
		return err
	}
	services, err := l.system.choose(l.Services, func(domain string) bool {
		_, learnt := l.stage.policyFile(domain)
		return learnt
	})
	if err != nil {
		return err
	}
	if len(services) == 0 {
		return errors.New("every service has a domain that learn did not write; name those to learn")
	}
	d, domains, err := l.system.giveDomains(services)
	if err != nil {
		return err
	}
	l.report.Domains = domains
	if err := l.apply(ctx, d); err != nil {
		return err
	}
	l.system.learning = domains
	return l.checkDebug(ctx)
}

func (l *learner) apply(ctx context.Context, d *draft) error {
	if d.empty() {
		return nil
	}
	if err := l.stage.apply(d); err != nil {
		return err
	}
	if err := l.survey(ctx); err != nil {
		return fmt.Errorf("the tree does not build with what learn would add:\n%w", err)
	}
	return nil
}

// observe learns from a boot in which the domains are permissive.
func (l *learner) observe(ctx context.Context) error {
	l.announce("observing " + strings.Join(l.system.learning, ", "))
	x, err := l.exerciseWith(ctx, l.system.observing(), false)
	if err != nil {
		return err
	}
	if x.failure != nil {
		return fmt.Errorf("%w, though the domains were permissive%s", x.failure, l.evidence(x, isEnforced))
	}
	l.failedAnyway = x.failed()
	return l.learnFrom(ctx, x)
}

// exerciseWith adds some policy for just one boot.
func (l *learner) exerciseWith(ctx context.Context, policy string, enforcing bool) (*exercise, error) {
	extra := filepath.Join(l.stage.dir, tree.PolicyDir, "seinit-learn-observes.te")
	err := errors.Join(os.MkdirAll(filepath.Dir(extra), 0o700), os.WriteFile(extra, []byte(policy), 0o600))
	if err != nil {
		return nil, err
	}
	x, err := l.exercise(ctx, enforcing)
	return x, errors.Join(err, os.Remove(extra))
}

func (l *learner) learnFrom(ctx context.Context, x *exercise) error {
	labels := l.system.label(l.system.eventsOf(x.recording), x.files, consent{l.Grant, l.Refuse})
	if err := l.apply(ctx, labels.draft); err != nil {
		return err
	}
	l.binds = append(l.binds, labels.newBinds()...)
	l.report.Notes = append(l.report.Notes, labels.notes()...)
	return l.decide(ctx, labels.events, labels.holdings)
}

// decide adds the rules for the events that are denied, unless one of them needs the user's word.
func (l *learner) decide(ctx context.Context, events []event, holdings map[string]*holding) error {
	j := judge{system: l.system, consent: consent{l.Grant, l.Refuse}, holdings: holdings}
	rules, rights := j.decide(events)
	for i := range rights {
		rights[i].Why = l.stage.asUserKnows(rights[i].Why)
	}
	l.report.Rights = append(l.report.Rights, rights...)
	if slices.ContainsFunc(rights, Right.isOpen) {
		return errors.New("the services asked for rights that learn does not grant by itself")
	}
	return l.apply(ctx, rules)
}

func (l *learner) prove(ctx context.Context) (*exercise, error) {
	if err := l.checkUser(ctx); err != nil {
		return nil, err
	}
	l.announce("proving the policy, enforcing")
	return l.exerciseWith(ctx, auditing(l.binds), true)
}

func (l *learner) announce(work string) {
	l.report.Boots++
	fmt.Fprintf(l.Boot.System.Progress, "seinit: boot %d: %s\n", l.report.Boots, work)
}

// services returns those whose domains are being learnt.
func (l *learner) services() []*rc.Service {
	var services []*rc.Service
	for _, name := range l.system.learning {
		services = append(services, l.system.confined(name).services...)
	}
	return services
}
