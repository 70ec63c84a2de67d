package server

import (
	"path/filepath"
	"strings"

	"github.com/seinit/seinit/property/internal/wire"
)

// The limits on clients' requests that wait for the disk, the action loop or a reload, and on queued relabels.
const (
	maxWaiting        = 512
	maxWaitingPerUser = 128
	maxRelabels       = 64
)

// finisher receives the result of a request, exactly once and on any goroutine.
type finisher func(*wire.Refusal)

// perform carries out a request that has passed its checks. It never blocks.
func (s *Server) perform(c *call, finish finisher) {
	switch {
	case c.Command == wire.Unset, wire.IsSaved(c.Name):
		s.save(c, finish)
	case wire.IsControl(c.Name):
		s.inBackground(c, wire.ControlFailed, finish, s.control)
	case c.Name == wire.ReloadPolicy && c.Value == "1":
		s.inBackground(c, wire.SetFailed, finish, s.reload)
	case c.Name == wire.Powerctl:
		finish(s.powerctl(c))
	case c.Name == wire.Restorecon && c.Value != "":
		finish(s.restorecon(c))
	default:
		finish(s.memory.publish(c.Name, c.Value, c.from))
	}
}

func (s *Server) inBackground(c *call, busy wire.Code, finish finisher, work func(*call) *wire.Refusal) {
	if finish, ok := s.admit(c, busy, finish); ok {
		s.cfg.Go(func() { finish(work(c)) })
	}
}

// admit counts a client's request as waiting until the returned finisher is called.
// Over a limit, it refuses the request.
func (s *Server) admit(c *call, busy wire.Code, finish finisher) (finisher, bool) {
	if !c.from.isProcess() {
		return finish, true
	}
	if !s.waiting.Take(c.from.uid) {
		finish(wire.Refuse(busy, "too many requests are waiting: the limit is %d for a user and %d in all",
			maxWaitingPerUser, maxWaiting))
		return nil, false
	}
	return func(refusal *wire.Refusal) {
		s.waiting.Release(c.from.uid)
		finish(refusal)
	}, true
}

func unsupported(code wire.Code) *wire.Refusal {
	return wire.Refuse(code, "this system does not support it")
}

func (s *Server) control(c *call) *wire.Refusal {
	if s.cfg.Control == nil {
		return unsupported(wire.ControlFailed)
	}
	if err := s.cfg.Control(strings.TrimPrefix(c.Name, "ctl."), c.Value); err != nil {
		return wire.Refuse(wire.ControlFailed, "%v", err)
	}
	return nil
}

func (s *Server) reload(c *call) *wire.Refusal {
	if s.cfg.ReloadPolicy == nil {
		return unsupported(wire.SetFailed)
	}
	s.reloading.Lock()
	defer s.reloading.Unlock()
	if err := s.cfg.ReloadPolicy(); err != nil {
		return wire.Refuse(wire.SetFailed, "%v", err)
	}
	return s.memory.publish(c.Name, c.Value, c.from)
}

func (s *Server) powerctl(c *call) *wire.Refusal {
	switch command, target, _ := strings.Cut(c.Value, ","); {
	case s.cfg.Powerctl == nil:
		return unsupported(wire.SetFailed)
	case command != "shutdown" && command != "reboot":
		return wire.Refuse(wire.InvalidValue, "the value must be shutdown[,REASON] or reboot[,TARGET]")
	case command == "reboot" && strings.HasPrefix(target+",", "userspace,"):
		return wire.Refuse(wire.InvalidValue, "a reboot of userspace alone is not supported")
	}
	s.logLimited(&s.refusalLog, "%s was set by %s", c.Name, c.from)
	s.cfg.Powerctl(c.Value)
	return nil
}

// restorecon replies at once. The property takes the path as its value when the work has ended.
func (s *Server) restorecon(c *call) *wire.Refusal {
	switch {
	case s.cfg.Restorecon == nil:
		return unsupported(wire.SetFailed)
	case !filepath.IsAbs(c.Value):
		return wire.Refuse(wire.InvalidValue, "the value must be an absolute path")
	case s.relabels.Add(1) > maxRelabels:
		s.relabels.Add(-1)
		return wire.Refuse(wire.SetFailed, "the limit of %d paths are waiting to be relabelled", maxRelabels)
	}
	s.cfg.Go(func() {
		defer s.relabels.Add(-1)
		s.relabelling.Lock()
		defer s.relabelling.Unlock()
		if err := s.cfg.Restorecon(c.Value); err != nil {
			s.logLimited(&s.refusalLog, "%s: %v", c.Name, err)
		}
		if refusal := s.memory.publish(c.Name, c.Value, c.from); refusal != nil {
			s.logLimited(&s.refusalLog, "%s: %v", c.Name, refusal)
		}
	})
	return nil
}
