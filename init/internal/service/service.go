// Package service is the state machine of one service. It makes no system call and reads no clock.
package service

import (
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/config/rc"
)

// State is what a service is doing. All states but Launching are values of init.svc.NAME.
type State string

// The states.
const (
	Stopped    State = "stopped"
	Launching  State = "launching" // its process is being made, which may yet fail
	Starting   State = "starting"  // with the option notify, until it says that it is ready
	Running    State = "running"
	Stopping   State = "stopping" // until its last process is gone
	Restarting State = "restarting"
)

// KillWait is how long processes may outlive SIGKILL before the service goes on without them.
const KillWait = 10 * time.Second

const (
	gentleWait = 200 * time.Millisecond
	// fatalFailures is how many failures of a critical service reboot the system.
	fatalFailures = 5
	// After maxQuickStarts in a row, each within quickStart of the last, a request to start has to wait.
	// Two such counts are kept: of the starts that failed, and of those that were reactions (see NoteReaction).
	maxQuickStarts = 20
	quickStart     = time.Second
)

// System carries out the machine's decisions for one service. It must not call back into the machine.
type System interface {
	Now() time.Duration
	BootCompleted() bool
	// Launch begins to make the process. Launched or LaunchFailed must follow.
	Launch()
	// Signal sends a signal to all the service's processes. During a launch it cancels that.
	Signal(syscall.Signal)
	// Abandon gives up on processes that have outlived SIGKILL. Exited or LaunchFailed must follow.
	Abandon()
	// Entered follows each entry into a state, which may be the same as before.
	Entered(State)
	// OnRestart follows the end of a process that is to be started again.
	OnRestart()
	// Failed follows every start that failed and every failure that nobody asked for.
	// Fatal is set if it is one too many for a critical service.
	Failed(fatal bool)
}

// next is what follows the end of the process.
type next int

const (
	byOptions next = iota // nobody asked for the end
	stayDown
	startNow
	restartNow
	restartPaced
)

// Service is one service. Its methods are its events; the last request wins.
type Service struct {
	Def *rc.Service
	sys System

	state    State
	next     next
	deadline time.Duration // of what Tick does in this state; 0 is none

	// These describe the last launch.
	started   time.Duration
	automatic bool // nobody asked for it
	once      bool // it is for exec_start
	timedOut  bool
	killed    bool // SIGKILL has been sent

	disabled     bool // class_start skips it
	enabled      bool // the option disabled no longer counts
	classStarted bool // class_start has skipped it

	failures      int
	firstFailure  time.Duration
	quickFailures int

	reacting       bool // the next launch is a reaction
	quickReactions int
}

// New returns a stopped service.
func New(def *rc.Service, sys System) *Service {
	return &Service{Def: def, sys: sys, state: Stopped, disabled: def.Disabled}
}

// State returns the current state.
func (s *Service) State() State { return s.state }

// Alive reports whether the service has a process, or one is being made.
func (s *Service) Alive() bool { return s.state != Stopped && s.state != Restarting }

// Disabled reports whether class_start would skip the service.
func (s *Service) Disabled() bool { return s.disabled }

// Deadline returns when Tick is due. One appears only together with a call of Entered.
func (s *Service) Deadline() (time.Duration, bool) { return s.deadline, s.deadline != 0 }

// TimedOut reports whether the last process was ended for outliving timeout_period.
func (s *Service) TimedOut() bool { return s.timedOut }

// Killed reports whether the processes of the last launch have been sent SIGKILL.
func (s *Service) Killed() bool { return s.killed }

// Redefine replaces the definition. It applies from the next start.
func (s *Service) Redefine(def *rc.Service) {
	if def.Disabled != s.Def.Disabled {
		s.disabled, s.enabled = def.Disabled, false
	}
	s.Def = def
}

func (s *Service) launch(automatic bool) {
	now := s.sys.Now()
	if now-s.started >= quickStart {
		s.quickFailures, s.quickReactions = 0, 0
	}
	if s.reacting {
		s.quickReactions++
	} else {
		s.quickReactions = 0
	}
	s.reacting = false
	// Otherwise an action that starts the service whenever it ends would keep init busy for ever.
	if s.quickFailures >= maxQuickStarts || s.quickReactions > maxQuickStarts {
		s.enter(Restarting, s.started+s.periodAfterFailure())
		return
	}
	s.started, s.automatic = now, automatic
	s.next, s.timedOut, s.killed = byOptions, false, false
	s.sys.Launch()
	s.enter(Launching, 0)
}

func (s *Service) periodAfterFailure() time.Duration {
	return max(s.Def.RestartPeriod, rc.DefaultRestartPeriod)
}

// stopMethod says how the options want the processes to be ended.
func (s *Service) stopMethod() rc.Stop {
	switch {
	case s.Def.Stop != nil:
		return *s.Def.Stop
	case s.Def.GentleKill:
		return rc.Stop{Signal: syscall.SIGTERM, Timeout: gentleWait}
	}
	return rc.Stop{}
}

// end begins to end the processes, unless that is under way, and notes what is to follow.
func (s *Service) end(then next, how rc.Stop) {
	s.next = then
	switch s.state {
	case Restarting:
		s.stop()
	case Launching:
		s.kill() // it has nothing to save yet
	case Starting, Running:
		if how.Timeout == 0 {
			s.kill()
		} else {
			// The state comes first, so that a process of the service can tell why another has been signalled.
			s.enter(Stopping, s.sys.Now()+how.Timeout)
			s.sys.Signal(how.Signal)
		}
	case Stopped, Stopping:
	}
}

func (s *Service) kill() {
	s.killed = true
	s.sys.Signal(syscall.SIGKILL)
	s.enter(Stopping, s.sys.Now()+KillWait)
}

func (s *Service) stop() {
	s.once = false
	s.enter(Stopped, 0)
}

func (s *Service) enter(state State, deadline time.Duration) {
	s.state, s.deadline = state, deadline
	s.sys.Entered(state)
}
