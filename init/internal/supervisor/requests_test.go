package supervisor

import (
	"fmt"
	"testing"

	"github.com/seinit/seinit/internal/proto/initctl"
)

// wantAction checks what initctl says of the last action of the file.
func (f *fake) wantAction(want string) {
	f.t.Helper()
	actions := f.ask(initctl.Request{Verb: initctl.VerbActions}).Actions
	a := actions[len(actions)-1]
	if got := fmt.Sprintf("%d, %s: %s", a.Runs, a.State, a.Why); got != want {
		f.t.Errorf("on %s:\n got %s\nwant %s", a.Trigger, got, want)
	}
}

func TestActionsAreExplained(t *testing.T) {
	const hang, not = "on init; rm /frozen; ", "0, not run: "
	for _, c := range []struct{ text, want string }{
		{"on init; trigger x; trigger x; on x", "2, ran: "},
		{"on init; rm /x; rm /frozen", "1, running: it is at rm /frozen (t.rc:3)"},
		{hang + "on init", "0, queued: it waits for rm /frozen (t.rc:2)"},
		{hang + "on boot", "0, queued: it waits for rm /frozen (t.rc:2)"},
		{hang + "on property:a=1", not + "property triggers are not on yet"},
		{"on never", not + "the event never has not come"},
		{"on never && property:a=*", not + "the event never has not come, and a is not set"},
		{"on boot; setprop a 1; on init && property:a=1", not + `when init came, a was not "1"`},
		{"on init; setprop a 1; setprop b secret; on property:a=1 && property:b=2", not + `b is not "2"`},
		{
			"on init; setprop a 1; setprop a 2; on property:a=1",
			not + "a had that value only before property triggers were on",
		},
	} {
		test(t, c.text, c.text, func(f *fake) { f.wantAction(c.want) })
	}
}

func TestMissedActionIsLogged(t *testing.T) {
	const text = "on init; setprop a 1; setprop a 2; on property:a=1; on property:a=2; on property:a=3"
	test(t, "and no other", text, func(f *fake) {
		f.wantLogged("t.rc:4: note: the action on property:a=1 does not run", 1)
		f.wantLogged("does not run", 1)
	})
}

func TestReload(t *testing.T) {
	reload := func(f *fake, text string) {
		f.trace = nil
		f.apply(f.parse(text))
		f.idle()
	}
	const started = "; on init; class_start default"
	test(t, "restarts only what has changed", "service a /a; service b /b"+started, func(f *fake) {
		reload(f, ";;service b /b; service a /a new")
		f.want("a:KILL a=stopping a=restarting a=running")
	})
	test(t, "stops what is gone, and starts what is new", "service a /a"+started, func(f *fake) {
		reload(f, "service b /b; service c /c; class other")
		f.want("a:KILL a=stopping a=stopped b=running")
	})
	test(t, "keeps the count of an action that has moved", "on init", func(f *fake) {
		reload(f, "on boot; on init")
		f.wantAction("1, ran: ")
	})
	test(t, "raises no event again", "", func(f *fake) {
		reload(f, "on init")
		f.wantAction("0, not run: a reload added it after init had come")
	})
	test(t, "tests no property again", "on init; setprop a 1", func(f *fake) {
		reload(f, "on property:a=1")
		f.wantAction("0, not run: a reload added it, and none of its properties has been set since")
	})
}
