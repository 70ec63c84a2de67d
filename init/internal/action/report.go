package action

import (
	"fmt"
	"slices"

	"github.com/seinit/seinit/internal/config/rc"
)

// record holds what has happened to one action so far.
type record struct {
	runs int
	// unmet is the condition that last kept an event from selecting it.
	unmet *rc.Condition
	// early names the properties that had the action's value before property triggers were on. The queue's
	// lock guards it.
	early []string
	// late says that a reload added the action when its trigger had already had its first turn.
	late bool
}

// Report says what has become of an action.
type Report struct {
	Action *rc.Action
	Runs   int
	// Queued says that an event for it waits.
	Queued bool
	// Why explains an action that has never run. It holds no value but those that the action itself names.
	Why string
}

// keepRecords gives each action a record. One that has the file and the trigger of an earlier one goes on with
// that one's record, even if its line has moved.
func (q *Queue) keepRecords(actions []*rc.Action) {
	type identity struct{ file, trigger string }
	old := map[identity][]*record{}
	for _, a := range q.all {
		id := identity{a.Pos.File, a.Trigger()}
		old[id] = append(old[id], q.records[a])
	}
	q.all, q.records = actions, make(map[*rc.Action]*record, len(actions))
	for _, a := range actions {
		id := identity{a.Pos.File, a.Trigger()}
		if len(old[id]) > 0 {
			q.records[a], old[id] = old[id][0], old[id][1:]
		} else if a.Event != "" {
			q.records[a] = &record{late: q.raised[a.Event]}
		} else {
			q.records[a] = &record{late: q.properties}
		}
	}
}

func (q *Queue) noteEarlyValue(name, value string) {
	for _, a := range q.actions[key{name, true}] {
		r := q.records[a]
		wanted := func(c rc.Condition) bool { return c.Name == name && (c.Value == value || c.Value == "*") }
		if !q.cleared && slices.ContainsFunc(a.Conditions, wanted) && !slices.Contains(r.early, name) {
			r.early = append(r.early, name)
		}
	}
}

// cameEarly reports whether a condition of the action held before property triggers were on.
func (q *Queue) cameEarly(a *rc.Action, c *rc.Condition) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Contains(q.records[a].early, c.Name)
}

func (q *Queue) missed() (missed []Report) {
	for _, a := range q.actions[key{}] {
		if unmet := q.firstUnmet(a, new(Event)); unmet != nil && q.cameEarly(a, unmet) {
			missed = append(missed, Report{Action: a, Why: q.whyNotRun(a)})
		}
	}
	return missed
}

// Report describes every action, in the order of the files.
func (q *Queue) Report() []Report {
	queued := q.queued()
	reports := make([]Report, len(q.all))
	for i, a := range q.all {
		reports[i] = Report{Action: a, Runs: q.records[a].runs, Queued: queued[a]}
		if reports[i].Runs == 0 && !queued[a] {
			reports[i].Why = q.whyNotRun(a)
		}
	}
	return reports
}

// queued returns the actions that have been selected, or that a waiting event would select now.
func (q *Queue) queued() map[*rc.Action]bool {
	queued := map[*rc.Action]bool{}
	for _, work := range q.selected {
		queued[work.Action] = true
	}
	type happening struct {
		key
		value string
	}
	distinct := map[happening]bool{}
	q.mu.Lock()
	for _, e := range q.waiting {
		if e.step == nil {
			distinct[happening{e.key, e.value}] = true
		}
	}
	q.mu.Unlock()
	for e := range distinct {
		for _, a := range q.actions[e.key] {
			queued[a] = queued[a] || q.firstUnmet(a, &Event{key: e.key, value: e.value}) == nil
		}
	}
	return queued
}

func (q *Queue) whyNotRun(a *rc.Action) string {
	r := q.records[a]
	unmet := q.firstUnmet(a, new(Event))
	switch {
	case a.Event != "" && r.unmet != nil:
		return fmt.Sprintf("when %s came, %s", a.Event, describeUnmet(r.unmet, "was"))
	case a.Event != "" && r.late:
		return fmt.Sprintf("a reload added it after %s had come", a.Event)
	case q.cleared:
		return "the system is shutting down"
	case a.Event != "" && unmet != nil:
		return fmt.Sprintf("the event %s has not come, and %s", a.Event, describeUnmet(unmet, "is"))
	case a.Event != "":
		return fmt.Sprintf("the event %s has not come", a.Event)
	case !q.properties:
		return "property triggers are not on yet"
	case unmet != nil && q.cameEarly(a, unmet):
		return unmet.Name + " had that value only before property triggers were on"
	case unmet != nil:
		return describeUnmet(unmet, "is")
	case r.late:
		return "a reload added it, and none of its properties has been set since"
	}
	return "its conditions did not all hold at the time of a set"
}

func describeUnmet(c *rc.Condition, tense string) string {
	if c.Value == "*" {
		return fmt.Sprintf("%s %s not set", c.Name, tense)
	}
	return fmt.Sprintf("%s %s not %q", c.Name, tense, c.Value)
}
