// Package service is the state machine of one service. It makes no system call and reads no clock.
package service

import (
	"fmt"
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/config/rc"
)

// State is the value of init.svc.NAME.
type State string

// The states. There is a process in Starting, Running and Stopping.
const (
	Stopped    State = "stopped"
	Starting   State = "starting" // with the option notify, until it says that it is ready
	Running    State = "running"
	Stopping   State = "stopping"
	Restarting State = "restarting"
)

const (
	gentleWait = 200 * time.Millisecond
	// fatalFailures is how many failures of a critical service reboot the system.
	fatalFailures = 5
)

// System carries out the machine's decisions for one service. It must not call back into the machine.
type System interface {
	Now() time.Duration
	BootCompleted() bool
	// Launch starts the process. If that fails, transient says whether a later try may work.
	Launch() (transient bool, err error)
	Signal(syscall.Signal)
	// Changed follows every change of state.
	Changed(State)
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
	started  time.Duration
	once     bool // this run is for exec_start
	timedOut bool

	disabled     bool // class_start passes it over
	enabled      bool // the option disabled no longer counts
	classStarted bool // class_start has passed it over

	failures     int
	firstFailure time.Duration
}

// New returns a stopped service.
func New(def *rc.Service, sys System) *Service {
	return &Service{Def: def, sys: sys, state: Stopped, disabled: def.Disabled}
}

// State returns the current state.
func (s *Service) State() State { return s.state }

// Alive reports whether there is a process.
func (s *Service) Alive() bool { return s.state != Stopped && s.state != Restarting }

// Disabled reports whether class_start would pass the service over.
func (s *Service) Disabled() bool { return s.disabled }

// Deadline returns when Tick is due. One appears only together with a change of state.
func (s *Service) Deadline() (time.Duration, bool) { return s.deadline, s.deadline != 0 }

// Start starts the service, at once or as soon as its last process has ended.
func (s *Service) Start() error {
	s.disabled, s.classStarted = false, false
	switch s.state {
	case Stopped, Restarting:
		return s.launch(false)
	case Stopping:
		if s.next == stayDown || s.next == byOptions {
			s.next = startNow
		}
	case Starting, Running:
	}
	return nil
}

// StartOnce is Start for exec_start: when the process ends, the service stays down.
func (s *Service) StartOnce() error {
	s.once = true
	return s.Start()
}

// StartClass is Start for class_start: a disabled service starts only when it is enabled.
func (s *Service) StartClass() error {
	if s.disabled {
		s.classStarted = true
		return nil
	}
	return s.Start()
}

// Enable lets class_start start the service, and starts it if that has already passed it over.
func (s *Service) Enable() error {
	s.disabled, s.enabled = false, true
	if s.classStarted {
		return s.Start()
	}
	return nil
}

// Stop ends the service and disables it.
func (s *Service) Stop() {
	s.Reset()
	s.disabled = true
}

// Reset ends the service, but lets class_start start it again unless its definition is disabled.
func (s *Service) Reset() {
	s.disabled, s.classStarted = s.disabled || s.Def.Disabled && !s.enabled, false
	s.end(stayDown, s.grace())
}

// Terminate is Stop for shutdown: SIGTERM, and SIGKILL after grace.
func (s *Service) Terminate(grace time.Duration) { s.end(stayDown, grace) }

// Restart ends the process, if there is one, and starts another. A paced restart keeps to the restart
// period and leaves a waiting service waiting, which ends the cycle when two services restart each other.
func (s *Service) Restart(paced bool) error {
	switch {
	case s.Alive():
		s.disabled, s.classStarted = false, false
		if paced {
			s.end(restartPaced, s.grace())
		} else {
			s.end(restartNow, s.grace())
		}
	case s.state == Stopped || !paced:
		return s.Start()
	}
	return nil
}

// Redefine replaces the definition. It applies from the next start.
func (s *Service) Redefine(def *rc.Service) {
	if def.Disabled != s.Def.Disabled {
		s.disabled, s.enabled = def.Disabled, false
	}
	s.Def = def
}

// Ready is the message READY=1.
func (s *Service) Ready() {
	if s.state == Starting {
		s.enter(Running, s.deadline)
	}
}

// Tick acts on the deadline, if it has come.
func (s *Service) Tick() {
	if s.deadline == 0 || s.sys.Now() < s.deadline {
		return
	}
	switch s.state {
	case Restarting:
		_ = s.launch(true) // Launch has reported it
	case Starting, Running:
		s.timedOut = true
		s.end(byOptions, s.grace())
	case Stopping:
		s.deadline = 0
		s.sys.Signal(syscall.SIGKILL)
	case Stopped:
	}
}

// TimedOut reports whether the last process was ended for outliving timeout_period.
func (s *Service) TimedOut() bool { return s.timedOut }

// Exited is the end of the process. Success means the exit status 0.
func (s *Service) Exited(success bool) {
	if !s.Alive() {
		panic(fmt.Sprintf("service %s has no process to end while %s", s.Def.Name, s.state))
	}
	switch s.next {
	case stayDown:
		s.stop()
	case startNow:
		s.enter(Stopped, 0)
		_ = s.launch(false) // Launch has reported it
	case restartNow:
		s.restartAfter(0)
	case restartPaced:
		s.restartAfter(max(s.Def.RestartPeriod, rc.DefaultRestartPeriod))
	case byOptions:
		s.afterRun(success)
	}
}

func (s *Service) afterRun(success bool) {
	period := s.Def.RestartPeriod
	if !success {
		period = max(period, rc.DefaultRestartPeriod)
		s.sys.Failed(s.countFailure())
	}
	if s.Def.Oneshot || s.once {
		s.disabled = true
		s.stop()
	} else {
		s.restartAfter(period)
	}
}

func (s *Service) restartAfter(period time.Duration) {
	s.enter(Restarting, max(1, s.started+period))
	s.sys.OnRestart()
}

// countFailure reports whether a critical service has now failed too often.
// While the system boots, failures count however far apart they are.
func (s *Service) countFailure() bool {
	if s.Def.Critical == nil {
		return false
	}
	if now := s.sys.Now(); s.failures == 0 || s.sys.BootCompleted() && now >= s.firstFailure+s.Def.Critical.Window {
		s.failures, s.firstFailure = 0, now
	}
	s.failures++
	return s.failures >= fatalFailures
}

// launch keeps trying if the trouble may pass, or if the service ran before: its program may be being replaced.
func (s *Service) launch(automatic bool) error {
	s.started, s.next, s.timedOut = s.sys.Now(), byOptions, false
	transient, err := s.sys.Launch()
	if err != nil {
		s.sys.Failed(s.countFailure())
		if (transient || automatic) && !s.Def.Oneshot && !s.once {
			s.enter(Restarting, s.started+max(s.Def.RestartPeriod, rc.DefaultRestartPeriod))
		} else {
			s.stop()
		}
		return err
	}
	var timeout time.Duration
	if s.Def.Timeout > 0 {
		timeout = s.started + s.Def.Timeout
	}
	if s.Def.Notify {
		s.enter(Starting, timeout)
	} else {
		s.enter(Running, timeout)
	}
	return nil
}

func (s *Service) grace() time.Duration {
	if s.Def.GentleKill {
		return gentleWait
	}
	return 0
}

func (s *Service) end(then next, grace time.Duration) {
	s.next = then
	switch s.state {
	case Restarting:
		s.stop()
	case Starting, Running:
		if grace == 0 {
			s.sys.Signal(syscall.SIGKILL)
			s.enter(Stopping, 0)
		} else {
			s.sys.Signal(syscall.SIGTERM)
			s.enter(Stopping, s.sys.Now()+grace)
		}
	case Stopped, Stopping:
	}
}

func (s *Service) stop() {
	s.once = false
	s.enter(Stopped, 0)
}

func (s *Service) enter(state State, deadline time.Duration) {
	s.state, s.deadline = state, deadline
	s.sys.Changed(state)
}
