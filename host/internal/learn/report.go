package learn

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/quote"
)

// Report is what a run has found and done.
type Report struct {
	Domains []string `json:"domains"`
	Boots   int      `json:"boots"`
	Proved  bool     `json:"proved"`
	Written []string `json:"written"`
	Rights  []Right  `json:"rights"`
	Notes   []string `json:"notes"`
}

// isOpen reports whether the right still stands in the way of a proof.
func (r Right) isOpen() bool { return r.Outcome == Withheld || r.Outcome == Forbidden }

// String returns the report as lines for a terminal.
func (r *Report) String() string {
	var b strings.Builder
	for _, section := range []struct {
		outcome Outcome
		title   string
	}{
		{Granted, "Dangerous rights, granted with --grant:"},
		{Refused, "Rights that stay denied, with a dontaudit rule:"},
		{Withheld, "Dangerous rights, not granted. Remove the cause, or run again with --grant NAME or --refuse NAME:"},
		{Forbidden, "Rights that no rule can grant. Remove the cause, or run again with --refuse NAME:"},
	} {
		rights := slices.DeleteFunc(slices.Clone(r.Rights), func(r Right) bool { return r.Outcome != section.outcome })
		if len(rights) > 0 {
			fmt.Fprintln(&b, section.title)
		}
		for _, right := range rights {
			right.write(&b)
		}
	}
	for _, note := range r.Notes {
		fmt.Fprintln(&b, "note:", note)
	}
	if !r.Proved {
		return b.String()
	}
	for _, name := range r.Written {
		fmt.Fprintln(&b, "wrote", name)
	}
	if len(r.Written) == 0 {
		fmt.Fprintln(&b, "There was nothing to add.")
	}
	fmt.Fprintf(&b, "Proved %s in %d boots: enforcing, the script, a restart and a shutdown met no denial.\n",
		strings.Join(r.Domains, ", "), r.Boots)
	fmt.Fprintln(&b, "The policy knows only what the script exercised. Whatever else a service does may be denied.")
	return b.String()
}

func (r Right) write(b *strings.Builder) {
	fmt.Fprintf(b, "  %s\n", r.Name)
	part := func(title string, lines ...string) {
		for _, line := range slices.DeleteFunc(slices.Clone(lines), func(l string) bool { return l == "" }) {
			fmt.Fprintf(b, "    %-8s %s\n", title, line)
			title = ""
		}
	}
	part("rule:", r.Rules...)
	part("seen:", r.Examples...)
	part("why:", r.Why)
	if r.isOpen() {
		part("instead:", r.Instead)
	}
}

// notes tell of the folders that services share, and of those that init is to make.
func (l *labeller) notes() []string {
	var notes []string
	for _, h := range l.holdings {
		users := slices.DeleteFunc(slices.Sorted(maps.Keys(h.users)), func(name string) bool {
			return !h.admits(l.domains[name])
		})
		if len(users) > 1 {
			notes = append(notes, fmt.Sprintf("%s share %s (%s)",
				strings.Join(users, " and "), denial.Readable(h.places[0].path), h.places[0].typ))
		}
	}
	slices.Sort(notes)
	for _, f := range l.folders {
		notes = append(notes, fmt.Sprintf("init now makes %s, before any service starts", denial.Readable(f.path)))
	}
	return notes
}

// hasFailed reports whether a service cannot start, or is down after it has ended badly.
func hasFailed(status initctl.Status) bool {
	endedBadly := status.LastExit != "" && !strings.HasSuffix(status.LastExit, "status 0")
	// One that the script has stopped was killed, and is not due to start.
	down := status.State == "restarting" || status.PID == 0 && strings.HasPrefix(status.LastExit, "exited")
	return status.Error != "" || endedBadly && down
}

// failed returns the names of the services that had failed at the end.
func (x *exercise) failed() []string {
	var names []string
	for _, service := range x.services {
		if hasFailed(statusOf(x.statuses, service)) {
			names = append(names, service.Name)
		}
	}
	return names
}

// notes tell of the services from which little can have been learnt.
func (x *exercise) notes() []string {
	var notes []string
	for _, service := range x.services {
		status := statusOf(x.statuses, service)
		switch {
		case service.Name == "":
		case hasFailed(status):
			notes = append(notes, fmt.Sprintf("%s was not well at the end: %s%s",
				title(service), quote.Line(cmp.Or(status.Error, status.LastExit)), lastLines(x.logs[service])))
		case status.PID == 0 && status.LastExit == "":
			notes = append(notes, title(service)+" never ran, so nothing is known of what it needs")
		}
	}
	return notes
}

func lastLines(log string) string {
	const shown = 5
	lines := strings.FieldsFunc(log, func(r rune) bool { return r == '\n' })
	var text string
	for _, line := range lines[max(0, len(lines)-shown):] {
		text += "\n  " + quote.Line(line)
	}
	return text
}

// verdict returns nil if an enforcing boot has proved the policy.
func (l *learner) verdict(x *exercise) error {
	isDenial := func(d denial.Denial) bool { return !d.Granted }
	reason := x.failure
	for _, name := range x.failed() {
		if reason == nil && !slices.Contains(l.failedAnyway, name) {
			reason = fmt.Errorf("service %s failed", name)
		}
	}
	switch {
	case slices.ContainsFunc(x.records, isDenial):
		reason = cmp.Or(reason, errors.New("there were denials"))
	case reason == nil:
		return nil
	default:
		reason = fmt.Errorf("%w, with no denial in the log; a dontaudit rule may hide one", reason)
	}
	return fmt.Errorf("the proof failed: %w%s", reason, l.evidence(x, isDenial))
}

// evidence lists the denials of a boot, and what its services last said.
func (l *learner) evidence(x *exercise, counts func(denial.Denial) bool) string {
	const shown = 20
	var lines, others []string
	for _, d := range x.records {
		source := domain.Type(d.Source)
		line := fmt.Sprintf("\n%s was denied { %s } on %s:%s %s",
			source, strings.Join(d.Perms, " "), domain.Type(d.Target), d.Class, d.Example())
		if !counts(d) || len(lines) == shown || slices.Contains(lines, line) {
			continue
		}
		lines = append(lines, line)
		for _, service := range l.system.confined(source).services {
			if !l.system.isLearnt(source) && service.Name != "" && !slices.Contains(others, service.Name) {
				others = append(others, service.Name)
			}
		}
	}
	if others != nil {
		lines = append(lines, "\nTo learn these too, name them with the rest: "+strings.Join(others, " "))
	}
	for _, service := range x.services {
		if status := statusOf(x.statuses, service); x.logs[service] != "" || hasFailed(status) {
			state := strings.TrimSuffix(status.State+": "+quote.Line(cmp.Or(status.Error, status.LastExit)), ": ")
			lines = append(lines, fmt.Sprintf("\n%s is %s%s", title(service), state, lastLines(x.logs[service])))
		}
	}
	return strings.Join(lines, "")
}
