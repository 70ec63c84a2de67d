package service

import (
	"fmt"
	"syscall"
	"time"
)

// Launched says that the program has begun to run.
func (s *Service) Launched() {
	if s.state == Stopping {
		s.sys.Signal(syscall.SIGKILL) // the launch was cancelled too late
		return
	}
	var timeout time.Duration
	if s.Def.Timeout > 0 {
		timeout = s.sys.Now() + s.Def.Timeout
	}
	if s.Def.Notify {
		s.enter(Starting, timeout)
	} else {
		s.enter(Running, timeout)
	}
}

// LaunchFailed says that no program runs. Transient means that a later try may work.
func (s *Service) LaunchFailed(transient bool) {
	if s.state == Stopping {
		s.Exited(false) // the launch was cancelled
		return
	}
	s.sys.Failed(s.countFailure())
	// A service that ran before is tried again too: its program may be being replaced.
	if (transient || s.automatic) && !s.Def.Oneshot && !s.once {
		s.enter(Restarting, s.sys.Now()+s.periodAfterFailure())
	} else {
		s.stop()
	}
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
		s.launch(true)
	case Starting, Running:
		s.timedOut = true
		s.end(byOptions, s.stopMethod())
	case Stopping:
		if s.killed {
			s.deadline = 0
			s.sys.Abandon()
		} else {
			s.kill()
		}
	case Stopped, Launching:
	}
}

// Orphaned says that the main process has ended and others remain. They are ended as by a stop.
func (s *Service) Orphaned() { s.end(s.next, s.stopMethod()) }

// Exited says that the last process is gone. Success means that the main one had the exit status 0.
func (s *Service) Exited(success bool) {
	if !s.Alive() {
		panic(fmt.Sprintf("service %s has no process to end while %s", s.Def.Name, s.state))
	}
	switch s.next {
	case stayDown:
		s.stop()
	case startNow:
		s.enter(Stopped, 0)
		s.launch(false)
	case restartNow:
		s.restartAfter(0)
	case restartPaced:
		s.restartAfter(s.periodAfterFailure())
	case byOptions:
		s.afterRun(success)
	}
}

func (s *Service) afterRun(success bool) {
	period := s.Def.RestartPeriod
	if success {
		s.quickFailures = 0
	} else {
		s.quickFailures++
		period = s.periodAfterFailure()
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
	now := s.sys.Now()
	windowPassed := s.sys.BootCompleted() && now >= s.firstFailure+s.Def.Critical.Window
	if s.failures == 0 || windowPassed {
		s.failures, s.firstFailure = 0, now
	}
	s.failures++
	return s.failures >= fatalFailures
}
