package service

import (
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/config/rc"
)

// Start starts the service, at once or as soon as its last process has ended.
func (s *Service) Start() {
	s.disabled, s.classStarted = false, false
	switch s.state {
	case Stopped, Restarting:
		s.launch(false)
	case Stopping:
		if s.next == stayDown || s.next == byOptions {
			s.next = startNow
		}
	case Launching, Starting, Running:
	}
}

// NoteReaction says that the next start is a reaction to some service's change of state, and so may be part of a cycle.
func (s *Service) NoteReaction() { s.reacting = true }

// StartOnce is Start for exec_start: when the process ends, the service stays down.
func (s *Service) StartOnce() {
	s.once = true
	s.Start()
}

// StartClass is Start for class_start: a disabled service starts only when it is enabled.
func (s *Service) StartClass() {
	if s.disabled {
		s.classStarted = true
	} else {
		s.Start()
	}
}

// Enable lets class_start start the service, and starts it if class_start has already skipped it.
func (s *Service) Enable() {
	s.disabled, s.enabled = false, true
	if s.classStarted {
		s.Start()
	}
}

// Stop ends the service and disables it.
func (s *Service) Stop() {
	s.Reset()
	s.disabled = true
}

// Reset ends the service, but lets class_start start it again unless its definition is disabled.
func (s *Service) Reset() {
	if s.Def.Disabled && !s.enabled {
		s.disabled = true
	}
	s.classStarted = false
	s.end(stayDown, s.stopMethod())
}

// Terminate is Stop for a shutdown. A service without stop_timeout gets SIGTERM, and SIGKILL after grace.
func (s *Service) Terminate(grace time.Duration) {
	how := rc.Stop{Signal: syscall.SIGTERM, Timeout: grace}
	if s.Def.Stop != nil {
		how = *s.Def.Stop
	}
	s.end(stayDown, how)
}

// Restart ends the process, if there is one, and starts another. A paced restart keeps to the restart
// period and leaves a waiting service waiting, which ends the cycle when two services restart each other.
func (s *Service) Restart(paced bool) {
	switch {
	case s.Alive():
		then := restartNow
		if paced {
			then = restartPaced
		}
		s.disabled, s.classStarted = false, false
		s.end(then, s.stopMethod())
	case s.state == Stopped || !paced:
		s.Start()
	}
}
