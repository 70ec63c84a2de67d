package action

import (
	"strconv"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// system runs trigger and setprop, and notes the argument of any other command.
type system struct {
	*Queue
	props map[string]string
	trace []string
}

func newSystem(t *testing.T, text string) *system {
	s := &system{props: map[string]string{}}
	s.Queue = New(func(name string) string { return s.props[name] })
	f, problems := rc.Parse(textfile.File{Text: strings.ReplaceAll(text, ";", "\n") + "\n"}, s.get)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	s.SetActions(f.Actions)
	return s
}

func (s *system) note(err error) {
	if err != nil {
		s.trace = append(s.trace, "["+err.Error()+"]")
	}
}

func (s *system) set(name, value string, cause *Event) {
	s.props[name] = value
	_, err := s.PropertyChanged(name, value, cause)
	s.note(err)
}

func (s *system) want(t *testing.T, trace string) {
	t.Helper()
	for work, ok := s.Next(); ok; work, ok = s.Next() {
		for _, c := range work.Action.Commands {
			switch c.Name {
			case "trigger":
				s.note(s.Trigger(c.Args[0], work.Event))
			case "setprop":
				s.set(c.Args[0], c.Args[1], work.Event)
			default:
				s.trace = append(s.trace, c.Args[0])
			}
		}
	}
	if got := strings.Join(s.trace, " "); got != trace {
		t.Errorf("ran %q, want %q", got, trace)
	}
	s.trace = nil
}

func TestEventsAreFirstInFirstOutAndNeverMerged(t *testing.T) {
	s := newSystem(t, "on a;trigger b;trigger c;trigger b;start a1; on b;start b; on c;start c; on a;start a2")
	s.note(s.Trigger("a", nil))
	s.want(t, "a1 a2 b c b")
}

func TestPropertyTriggers(t *testing.T) {
	s := newSystem(t, `on property:a=1;start a=1; on property:b=*;start b=*; on property:a=2 && property:b=*;start both
		on e && property:a=1;start e; on property:c="";start c-unset`)
	s.set("a", "1", nil)
	s.want(t, "")
	s.note(s.Trigger("e", nil))
	s.want(t, "e")
	s.EnableProperties()
	s.want(t, "a=1 c-unset")
	s.set("a", "1", nil)
	s.set("a", "2", nil)
	s.note(s.Trigger("e", nil))
	s.want(t, "a=1")
	s.set("b", "", nil)
	s.want(t, "b=* both")
}

func TestTriggerThatFiresItselfIsCutOff(t *testing.T) {
	for text, name := range map[string]string{
		"on a;trigger a":                                "a",
		"on a;trigger a;trigger a":                      "a",
		"on a;trigger b; on b;trigger a":                "a",
		"on a;setprop p 1; on property:p=*;setprop p 2": "p",
	} {
		s := newSystem(t, text+";on other;start other")
		s.EnableProperties()
		s.want(t, "")
		for range 2 {
			s.note(s.Trigger("a", nil))
			s.note(s.Trigger("other", nil))
			s.want(t, "other ["+name+" keeps triggering itself, and is cut off after 1000 rounds]")
		}
	}
}

func TestFloodIsBoundedAndItsLastValueCounts(t *testing.T) {
	s := newSystem(t, "on property:p=100000;start last; on property:q=1;start q")
	s.EnableProperties()
	s.want(t, "")
	for i := range 100_001 {
		s.set("p", strconv.Itoa(i), nil)
		s.set("unwatched."+strconv.Itoa(i%10), "1", nil)
	}
	s.set("q", "1", nil)
	if len(s.waiting) != maxWaiting+1 {
		t.Errorf("%d events wait", len(s.waiting))
	}
	s.want(t, "last q")
}
