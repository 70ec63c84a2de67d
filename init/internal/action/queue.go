// Package action is the queue of events, which selects the actions to run. It makes no system call.
package action

import (
	"fmt"
	"strings"
	"sync"

	"github.com/seinit/seinit/internal/config/rc"
)

const (
	// maxWaiting is the length from which an event replaces the last of its name that is waiting.
	maxWaiting = 4096
	// maxRepeats is how often, in all, the events that follow from one outside event may cause themselves.
	maxRepeats = 1000
)

type key struct {
	name     string
	property bool
}

// Event is something that happened.
type Event struct {
	key
	value string
	step  func()
	cause *Event
	// repeats is shared by all that follows from one outside event.
	repeats *int
}

// Work is one thing to do: an action with the event that selected it, or a step that was queued as such.
type Work struct {
	Action *rc.Action
	Event  *Event
	Step   func()
}

// Queue holds events, first in and first out. Any goroutine may call Trigger, PropertyChanged
// and Step. The other methods are for one goroutine alone.
type Queue struct {
	get rc.Properties

	mu         sync.Mutex
	actions    map[key][]*rc.Action // the zero key has all that only properties trigger
	waiting    []*Event
	last       map[key]*Event
	properties bool
	selected   []Work

	// These explain why an action has or has not run.
	all     []*rc.Action
	records map[*rc.Action]*record
	raised  map[string]bool // the named events that have reached the front, up to maxWaiting of them
	cleared bool
}

// New returns an empty queue with no actions.
func New(get rc.Properties) *Queue {
	return &Queue{get: get, last: map[key]*Event{}, raised: map[string]bool{}}
}

// SetActions replaces the actions that events select from now on.
func (q *Queue) SetActions(actions []*rc.Action) {
	index := map[key][]*rc.Action{}
	for _, a := range actions {
		index[key{name: a.Event}] = append(index[key{name: a.Event}], a)
		if a.Event != "" {
			continue
		}
		for _, c := range a.Conditions {
			k := key{c.Name, true}
			index[k] = append(index[k], a)
		}
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.actions = index
	q.keepRecords(actions)
}

// Trigger adds a named event. Cause is the event whose action raises it, or nil.
func (q *Queue) Trigger(name string, cause *Event) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	if name == "" {
		return nil
	}
	return q.add(&Event{key: key{name: name}, cause: cause})
}

// PropertyChanged adds the event for a set, if an action could follow from it, and reports whether it did.
func (q *Queue) PropertyChanged(name, value string, cause *Event) (bool, error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	k := key{name, true}
	if q.actions[k] == nil {
		return false, nil
	}
	if !q.properties {
		q.noteEarlyValue(name, value)
		return false, nil
	}
	return true, q.add(&Event{key: k, value: value, cause: cause})
}

// Step adds a function that Next hands out in its turn.
func (q *Queue) Step(step func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting = append(q.waiting, &Event{step: step})
}

// EnableProperties turns property triggers on, and adds the event that tests them all against current values.
// It returns the actions that miss their turn, because a value that they wait for has come and gone.
func (q *Queue) EnableProperties() []Report {
	q.mu.Lock()
	q.properties = true
	q.waiting = append(q.waiting, &Event{repeats: new(int)})
	q.mu.Unlock()
	return q.missed()
}

// Clear drops all that waits, and turns property triggers off.
func (q *Queue) Clear() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.waiting, q.selected, q.properties = nil, nil, false
	q.cleared = true
	clear(q.last)
}

func (q *Queue) add(e *Event) error {
	e.repeats = new(int)
	if e.cause != nil {
		e.repeats = e.cause.repeats
	}
	if e.causesItself() {
		*e.repeats++
		if *e.repeats == maxRepeats+1 {
			return fmt.Errorf("%s keeps triggering itself, and is cut off after %d rounds", e.name, maxRepeats)
		} else if *e.repeats > maxRepeats {
			return nil
		}
	}
	if last := q.last[e.key]; last != nil && len(q.waiting) >= maxWaiting {
		*last = *e
		return nil
	}
	q.waiting, q.last[e.key] = append(q.waiting, e), e
	return nil
}

// FollowsProperty reports whether the event, or one that led to it, is the set of a property whose name has the
// prefix. A nil event follows none.
func (e *Event) FollowsProperty(prefix string) bool {
	for ; e != nil; e = e.cause {
		if e.property && strings.HasPrefix(e.name, prefix) {
			return true
		}
	}
	return false
}

func (e *Event) causesItself() bool {
	for cause := e.cause; cause != nil; cause = cause.cause {
		if cause.key == e.key {
			return true
		}
	}
	return false
}

// Next returns the next thing to do. An event selects its actions when it reaches the front.
func (q *Queue) Next() (Work, bool) {
	for len(q.selected) == 0 {
		e, candidates := q.pop()
		if e == nil {
			return Work{}, false
		} else if e.step != nil {
			return Work{Step: e.step}, true
		}
		// The lock is not held here: the property service may hold its own while it adds an event.
		for _, a := range candidates {
			if unmet := q.firstUnmet(a, e); unmet != nil {
				q.records[a].unmet = unmet
			} else {
				q.selected = append(q.selected, Work{Action: a, Event: e})
			}
		}
	}
	work := q.selected[0]
	q.selected = q.selected[1:]
	if r := q.records[work.Action]; r != nil { // a reload may have removed the action since it was selected
		r.runs++
	}
	return work, true
}

func (q *Queue) pop() (*Event, []*rc.Action) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == 0 {
		return nil, nil
	}
	e := q.waiting[0]
	q.waiting[0], q.waiting = nil, q.waiting[1:]
	if q.last[e.key] == e {
		delete(q.last, e.key)
	}
	if !e.property && len(q.raised) < maxWaiting {
		q.raised[e.name] = true
	}
	return e, q.actions[e.key]
}

// firstUnmet returns a condition that keeps the event from selecting the action, or nil.
func (q *Queue) firstUnmet(a *rc.Action, e *Event) *rc.Condition {
	for i, c := range a.Conditions {
		if !q.holds(c, e) {
			return &a.Conditions[i]
		}
	}
	return nil
}

func (q *Queue) holds(c rc.Condition, e *Event) bool {
	if e.property && e.name == c.Name {
		return c.Value == "*" || c.Value == e.value
	}
	value := q.get(c.Name)
	return c.Value == value || c.Value == "*" && value != ""
}
