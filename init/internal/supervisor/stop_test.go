package supervisor

import (
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/proto/initctl"
)

// running is test for a service a that has been started.
func running(t *testing.T, name, definition string, steps func(f *fake, a *fakeProcess)) {
	test(t, name, "service a "+definition+"; on init; start a", func(f *fake) {
		f.want("a=running")
		steps(f, f.processes["a"])
	})
}

func TestStop(t *testing.T) {
	running(t, "kills at once by default", "/a", func(f *fake, _ *fakeProcess) {
		f.ctl("stop", "a")
		f.want("a:KILL a=stopping a=stopped")
	})
	running(t, "follows stop_timeout", "/deaf; stop_timeout 30 QUIT", func(f *fake, _ *fakeProcess) {
		f.ctl("stop", "a")
		f.wantDeadline(30*time.Second, "a=stopping a:QUIT a:CONT", "a:KILL a=stopped")
	})
	running(t, "gives that time to the children too", "/a; stop_timeout 30", func(f *fake, a *fakeProcess) {
		a.children = 2
		f.ctl("restart", "a")
		f.wait(29 * time.Second)
		f.want("a=stopping a:TERM a:CONT")
		a.childrenEnd()
		f.want("a=restarting a=running")
	})
	running(t, "notices an end without SIGCHLD", "/a; gentle_kill", func(f *fake, a *fakeProcess) {
		a.children = 1
		f.ctl("stop", "a")
		a.children = 0
		f.wait(recountWait)
		f.want("a=stopping a:TERM a:CONT a=stopped")
	})
	running(t, "gives up on children that outlive SIGKILL", "/a", func(f *fake, a *fakeProcess) {
		a.children = 3
		f.ctl("stop", "a")
		f.wait(10*time.Second - 1)
		f.wantLogged("outlived", 0)
		f.wait(1)
		f.wantLogged("3 processes outlived SIGKILL", 1)
		if state := f.Get("init.svc.a"); state != "stopped" || !a.released {
			f.t.Errorf("it is %s; released is %t", state, a.released)
		}
	})
	running(t, "gives up on a main process that outlives SIGKILL", "/stuck", func(f *fake, a *fakeProcess) {
		f.ctl("restart", "a")
		f.wait(10 * time.Second)
		f.want("a:KILL a=stopping a=restarting a=running")
		a.exit(1)
		f.want("") // the late exit is not taken for the new process's
	})
	running(t, "removes the sockets first", "/a; socket s stream 600", func(f *fake, _ *fakeProcess) {
		f.ctl("stop", "a")
		f.want("a:KILL a=stopping (remove s) a=stopped")
	})
	running(t, "gives up on a socket on a dead disk", "/a; socket frozen stream 600", func(f *fake, _ *fakeProcess) {
		f.ctl("stop", "a")
		f.wait(10 * time.Second)
		f.want("a:KILL a=stopping a=stopped")
	})
}

func TestExit(t *testing.T) {
	running(t, "a success waits for restart_period", "/a; restart_period 1", func(f *fake, a *fakeProcess) {
		a.exit(0)
		f.wait(time.Second)
		f.want("a=restarting a=running")
	})
	running(t, "a failure waits five seconds", "/a; restart_period 1", func(f *fake, a *fakeProcess) {
		a.exit(1)
		f.wantDeadline(5*time.Second, "a=restarting", "a=running")
	})
	running(t, "a restart waits for the children", "/a; stop_timeout 60", func(f *fake, a *fakeProcess) {
		a.children = 1
		a.exit(1)
		f.wait(30 * time.Second)
		f.want("a=stopping a:TERM a:CONT")
		a.childrenEnd()
		f.want("a=restarting a=running")
		f.wantLogged("foreground", 0)
	})
	running(t, "a fork into the background is named", "/a", func(f *fake, a *fakeProcess) {
		a.children = 2
		a.exit(0)
		f.wantLogged("left 2 processes behind", 1)
		if status := f.status("a"); !strings.Contains(status.Warning, "must stay in the foreground") {
			f.t.Errorf("%+v", status)
		}
	})
	running(t, "a failure shows the last lines of this run", "/a", func(f *fake, a *fakeProcess) {
		a.listener.Output([]byte("first run\n"))
		a.exit(0)
		f.wait(5 * time.Second)
		f.processes["a"].listener.Output([]byte("no such file\n"))
		f.processes["a"].exit(2)
		f.wantLogged("exited with status 2\na: no such file\n", 1)
		f.wantLogged("first run", 0)
	})
	running(t, "a stop shows none", "/a", func(f *fake, a *fakeProcess) {
		a.listener.Output([]byte("all is well\n"))
		f.ctl("stop", "a")
		f.wantLogged("all is well", 0)
	})
	running(t, "a restart waits a second for onrestart", "/a; onrestart rm /frozen", func(f *fake, _ *fakeProcess) {
		f.ctl("restart", "a")
		f.wantDeadline(time.Second, "a:KILL a=stopping a=restarting", "a=running")
	})
}

func TestSignalRequest(t *testing.T) {
	for name, c := range map[string]struct{ service, signal, trace, err string }{
		"by name":           {"a", "hup", "a:main:SIGHUP", ""},
		"by number":         {"a", "35", "a:main:signal 35", ""},
		"no such signal":    {"a", "0", "", `"0" is not a signal: give a name such as HUP, or a number from 1 to 64`},
		"no such service":   {"c", "HUP", "", `there is no service "c"`},
		"a stopped service": {"b", "HUP", "", "service b is stopped, and has no process to signal"},
	} {
		running(t, name, "/a; service b /b", func(f *fake, _ *fakeProcess) {
			reply := f.ask(initctl.Request{Verb: initctl.VerbSignal, Service: c.service, Signal: c.signal})
			if reply.Error != c.err {
				f.t.Errorf("the error is %q, want %q", reply.Error, c.err)
			}
			f.want(c.trace)
		})
	}
}
