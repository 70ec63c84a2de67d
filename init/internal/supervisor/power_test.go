package supervisor

import (
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/bootdisk"
)

// shuttingDown is test for a system whose services all run when it is asked to power off.
func shuttingDown(t *testing.T, name, text string, steps func(f *fake)) {
	test(t, name, text+"; on init; class_start default", func(f *fake) {
		f.trace = nil
		f.Powerctl("shutdown")
		f.idle()
		steps(f)
	})
}

func TestShutdown(t *testing.T) {
	const three = "service last /a; shutdown critical; service a /a; on shutdown; rm /x"
	shuttingDown(t, "actions, then services, then critical ones", three, func(f *fake) {
		f.want("(rm /x) a=stopping a:TERM a:CONT a=stopped " +
			"last=stopping last:TERM last:CONT last=stopped (powering off)")
	})
	shuttingDown(t, "a service has five seconds", "service a /deaf", func(f *fake) {
		f.wantDeadline(5*time.Second, "a=stopping a:TERM a:CONT", "a:KILL a=stopped (powering off)")
	})
	shuttingDown(t, "or its stop_timeout", "service a /deaf; stop_timeout 90 INT", func(f *fake) {
		f.wantDeadline(90*time.Second, "a=stopping a:INT a:CONT", "a:KILL a=stopped (powering off)")
	})
	shuttingDown(t, "a process that outlives SIGKILL costs a second", "service a /stuck", func(f *fake) {
		f.wait(6 * time.Second)
		f.want("a=stopping a:TERM a:CONT a:KILL (powering off)")
	})
	shuttingDown(t, "an action that hangs costs ten", "on shutdown; rm /frozen", func(f *fake) {
		f.wantDeadline(10*time.Second, "", "(powering off)")
	})
	shuttingDown(t, "nothing starts any more", "service a /deaf; service b /b; disabled", func(f *fake) {
		f.trace = nil
		f.ctl("start", "b")
		f.want("[service b cannot start: the system is shutting down] b=stopped")
	})
	shuttingDown(t, "watchdogd runs to the end", "service w /bin/watchdogd; shutdown critical", func(f *fake) {
		f.want("(powering off)")
		if f.feeder != f.processes["w"].pid {
			f.t.Errorf("init would take the watchdog over from pid %d", f.feeder)
		}
	})
}

func TestSignalsToInit(t *testing.T) {
	const off = "(powering off)"
	for sig, want := range map[unix.Signal]struct{ machine, container string }{
		unix.SIGINT:  {"(rebooting)", off},
		unix.SIGTERM: {"", off},
		unix.SIGPWR:  {"", off},
		unix.SIGUSR1: {off, off},
		unix.SIGUSR2: {off, off},
	} {
		for place, trace := range map[string]string{"machine": want.machine, "container": want.container} {
			test(t, signalName(sig)+" on a "+place, "", func(f *fake) {
				f.config.Container = place == "container"
				f.signalled(sig)
				f.idle()
				f.want(trace)
			})
		}
	}
}

func TestCriticalService(t *testing.T) {
	const text = "service a /false; critical target=recovery; on property:go=1; start a"
	for name, c := range map[string]struct {
		property, value string
		reboots         bool
	}{
		"reboots at the fifth failure": {"unrelated", "", true},
		"unless that is turned off":    {"init.svc_debug.no_fatal.a", "true", false},
		"or has happened today":        {lastFatalReboot, "946684800", false}, // the clock of synctest
	} {
		test(t, name, text, func(f *fake) {
			f.setprop(c.property, c.value)
			f.setprop("go", "1")
			f.wait(20*time.Second - 1)
			f.wantLogged("keeps failing", 0)
			f.wait(1)
			f.wantLogged("keeps failing", 1)
			if rebooted := strings.Contains(strings.Join(f.trace, " "), `into "recovery"`); rebooted != c.reboots {
				f.t.Errorf("rebooted is %t: %s", rebooted, f.trace)
			}
		})
	}
}

func TestASlotOnTrialRebootsAtEveryCrashLoop(t *testing.T) {
	for confirmed, reboots := range map[string]bool{"0": true, "1": false} {
		test(t, "confirmed="+confirmed, "service a /false; critical; on property:go=1; start a", func(f *fake) {
			f.setprop(lastFatalReboot, "946684800")
			f.setprop(bootdisk.Trial, "1")
			f.setprop(bootdisk.Confirmed, confirmed)
			f.setprop("go", "1")
			f.wait(20 * time.Second)
			if rebooted := strings.Contains(strings.Join(f.trace, " "), "(rebooting)"); rebooted != reboots {
				f.t.Errorf("rebooted is %t: %s", rebooted, f.trace)
			}
		})
	}
}
