package supervisor

import (
	"fmt"
	"syscall"
	"time"

	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/rc"
)

// hookWait is how long a restart waits for the service's onrestart commands.
const hookWait = time.Second

// statePrefix begins the name of the property that holds a service's state.
const statePrefix = "init.svc."

// A unit joins a service's state machine to the system. One without a name is the program of an exec command.
type unit struct {
	*service.Service
	history
	s       *Supervisor
	written *rc.Service // as the files have it; ctl.* may have changed Def
	removed bool        // by a reload

	run       *run // nil unless the service is alive
	hung      *run // an earlier one, whose job has not returned
	announced service.State
	onStopped func() // if set, follows the state Stopped

	hooks    *script // its onrestart commands
	hooksEnd time.Duration
}

func (s *Supervisor) newUnit(def *rc.Service) *unit {
	u := &unit{s: s, written: def}
	u.Service = service.New(def, u)
	return u
}

func (s *Supervisor) find(name string) (*unit, error) {
	if u := s.byName[name]; u != nil && !u.removed {
		return u, nil
	}
	return nil, fmt.Errorf("there is no service %q", name)
}

func (u *unit) String() string {
	if u.Def.Name == "" {
		return "exec " + u.Def.Args[0]
	}
	return "service " + u.Def.Name
}

// control carries out ctl.VERB.
func (u *unit) control(verb string) error {
	def := *u.Def
	switch verb {
	case "start":
		u.Start()
	case "restart":
		u.Restart(false)
	case "stop":
		u.Stop()
	case "oneshot_on", "oneshot_off":
		def.Oneshot = verb == "oneshot_on"
		u.Redefine(&def)
	case "sigstop_on", "sigstop_off":
		def.Sigstop = verb == "sigstop_on"
		u.Redefine(&def)
	default:
		return fmt.Errorf("unknown request ctl.%s", verb)
	}
	return nil
}

// afterLaunch calls tell with the result of the launch under way, or at once if there is none.
func (u *unit) afterLaunch(tell func(error)) {
	if u.State() == service.Launching {
		u.run.waiters = append(u.run.waiters, tell)
	} else {
		tell(nil)
	}
}

// mainPID returns 0 unless the main process runs.
func (u *unit) mainPID() int {
	if u.run == nil || u.run.stage != active {
		return 0
	}
	return u.run.process.PID()
}

// signalMain carries out initctl signal.
func (u *unit) signalMain(sig syscall.Signal) error {
	if u.mainPID() == 0 {
		return fmt.Errorf("%s is %s, and has no process to signal", u, u.shownState())
	}
	if err := u.run.process.SignalMain(sig); err != nil {
		return fmt.Errorf("cannot signal %s: %w", u, err)
	}
	u.record("sent " + signalName(sig) + " on request")
	return nil
}

func (u *unit) deadline() (time.Duration, bool) {
	deadline, ok := u.Deadline()
	if u.State() == service.Restarting && u.hooks != nil && !u.hooks.finished() {
		deadline = max(deadline, u.hooksEnd)
	}
	return deadline, ok
}

// The state machine calls the methods below.

func (u *unit) Now() time.Duration  { return u.s.now() }
func (u *unit) BootCompleted() bool { return u.s.bootCompleted.Load() }

func (u *unit) Entered(state service.State) {
	if _, ok := u.Deadline(); ok {
		u.s.timed[u] = true
	}
	if state == service.Launching || state == u.announced {
		return
	}
	u.announced = state
	if state != service.Starting && (state != service.Running || !u.Def.Oneshot) {
		u.span.end(u.Now())
	}
	if u.Def.Name != "" {
		u.s.set(statePrefix+u.Def.Name, string(state))
	}
	if state == service.Stopped && u.removed {
		delete(u.s.byName, u.Def.Name)
	}
	if state == service.Stopped && u.onStopped != nil {
		u.onStopped()
	}
}

func (u *unit) OnRestart() {
	if len(u.Def.OnRestart) == 0 || u.s.phase != up {
		return
	}
	// Commands that are stuck from the last time are not piled up.
	if u.hooks == nil || u.hooks.finished() {
		u.hooks = &script{trigger: onRestart, commands: u.Def.OnRestart}
		u.s.side = append(u.s.side, u.hooks)
	}
	u.hooksEnd = u.Now() + hookWait
}

func (u *unit) Failed(fatal bool) {
	if request, err := shutdown.Parse(u.Def.RebootOnFailure); err == nil {
		request.Failed = true
		u.s.post(func() { u.s.shutDown(request, u.String()+" failed") })
	} else if fatal {
		u.s.criticalFailure(u.Def)
	}
}
