package supervisor

import (
	"fmt"
	"strings"
	"testing"
	"time"
)

func TestLaunch(t *testing.T) {
	test(t, "a command waits for it", "service a /a; on init; start a; write /after x", func(f *fake) {
		f.want("a=running (write /after)")
	})
	test(t, "a program may end before it returns", "service a /false; oneshot; on init; start a", func(f *fake) {
		f.want("a=running a=stopped")
		f.wantLogged("exited with status 1", 1)
	})
	test(t, "ctl.start hears why it failed", "service a /missing", func(f *fake) {
		f.ctl("start", "a")
		f.want("[service a cannot start: no such file or directory] a=stopped")
	})
	test(t, "notify holds the state back", "service a /a; notify; on init; start a", func(f *fake) {
		f.want("a=starting")
		f.processes["a"].listener.Ready()
		f.idle()
		f.want("a=running")
	})
	test(t, "an earlier process cannot make it ready", "service a /a; notify; on init; start a", func(f *fake) {
		old := f.processes["a"]
		f.ctl("restart", "a")
		old.listener.Ready()
		f.idle()
		f.want("a=starting a:KILL a=stopping a=restarting a=starting")
	})
}

func TestStartsThatKeepFailing(t *testing.T) {
	const again = "; on property:init.svc.a=stopped; start a; on property:init.svc.a=restarting; start a"
	test(t, "stopped is announced once", "service a /missing"+again, func(f *fake) {
		f.ctl("start", "a")
		f.wantLogged("cannot start", 2)
	})
	test(t, "restarting is announced once", "service a /busy; on init; start a", func(f *fake) {
		f.wait(time.Minute)
		f.want("a=restarting")
		f.wantLogged("cannot start", 13)
	})
	for _, option := range []string{"oneshot", "restart_period 0"} {
		test(t, "an action cannot spin a service with "+option, "service a /false;"+option+again, func(f *fake) {
			f.ctl("start", "a")
			f.wantLogged("started service a", 20)
			f.wait(5 * time.Second)
			f.wantLogged("started service a", 40)
		})
	}
}

func TestCyclesOfStartsThatSucceed(t *testing.T) {
	const oneshot = "service a /true; oneshot; on property:init.svc.a=stopped;"
	for name, text := range map[string]string{
		"start":       oneshot + "start a",
		"an event":    oneshot + "trigger again; on again; start a",
		"a property":  oneshot + "setprop again 1; on property:again=1; start a",
		"a class":     oneshot + "enable a; class_start default",
		"two":         oneshot + "start b; service b /true; oneshot; on property:init.svc.b=stopped; start a",
		"restart":     "service a /a; on property:init.svc.a=running; restart a",
		"ctl.start":   oneshot + "setprop ctl.start a",
		"ctl.restart": "service a /a; on property:init.svc.a=running; setprop ctl.restart a",
	} {
		test(t, name, text, func(f *fake) {
			f.ctl("start", "a")
			f.wantLogged("started service a", 21)
			f.wait(5 * time.Second)
			if starts := strings.Count(f.logged.String(), "started service a"); starts < 41 || starts > 42 {
				f.t.Errorf("%d starts after the pause, want another 20 or 21", starts)
			}
		})
	}
	// These processes end after the hook that started them has, since a hook that still runs is not run again.
	for _, hook := range []string{"start a", "setprop ctl.start a"} {
		test(t, "onrestart "+hook, "service a /a; onrestart "+hook, func(f *fake) {
			f.ctl("start", "a")
			for range 30 {
				f.processes["a"].exit(0)
			}
			f.wantLogged("started service a", 21)
			f.wait(5 * time.Second)
			f.wantLogged("started service a", 22)
		})
	}
	const onRequest = "service a /true; oneshot; on property:go=1; start a"
	test(t, "requests from outside are not slowed", onRequest, func(f *fake) {
		for range 50 {
			f.setprop("go", "1")
			f.ctl("start", "a")
		}
		f.wantLogged("started service a", 100)
	})
}

func TestLaunchThatHangs(t *testing.T) {
	const services = "service a /frozen; service b /b"
	const hung = "[service a cannot start: a file that it needs did not answer within 10s] a=restarting"
	test(t, "holds up no other service", services, func(f *fake) {
		f.ctl("start", "a")
		f.ctl("start", "b")
		f.want("b=running")
		if state := f.status("a").State; state != "starting" {
			f.t.Errorf("its status is %s", state)
		}
	})
	test(t, "holds up its action for two seconds", services+"; on init; start a; start b", func(f *fake) {
		f.wantDeadline(2*time.Second, "", "b=running")
	})
	test(t, "goes on if the disk answers in time", services, func(f *fake) {
		f.ctl("start", "a")
		f.wait(9 * time.Second)
		f.thaw()
		f.idle()
		f.want("a=running")
	})
	test(t, "is not piled up", services, func(f *fake) {
		f.ctl("start", "a")
		f.wait(10 * time.Second)
		f.ctl("start", "a")
		f.want(hung + " [service a cannot start: its last start still hangs in the kernel]")
	})
	test(t, "is tried again once the disk answers", services, func(f *fake) {
		f.ctl("start", "a")
		f.wait(time.Minute)
		f.thaw()
		f.idle()
		f.want(hung) // the launch that was given up has started nothing
		f.wait(5 * time.Second)
		f.thaw()
		f.idle()
		f.want("a=running")
	})
	test(t, "is cancelled by a stop", services, func(f *fake) {
		f.ctl("start", "a")
		f.ctl("stop", "a")
		f.thaw()
		f.idle()
		f.want("a=stopping a=stopped")
		f.wantLogged("cannot start", 0)
	})

	var many strings.Builder
	for i := range 6 {
		fmt.Fprintf(&many, "service s%d /frozen;", i)
	}
	test(t, "does not count against the limit on launches", many.String()+services, func(f *fake) {
		for i := range 6 {
			f.ctl("start", fmt.Sprint("s", i))
		}
		f.ctl("start", "b")
		f.want("")
		f.wait(3 * slowJob)
		f.want("b=running")
	})
}
