package supervisor

import (
	"reflect"
	"slices"

	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/textfile"
)

// reload reads the files beside the loop, and applies them only if they have no error.
func (s *Supervisor) reload() *initctl.Reload {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	config, problems := rc.Load(rc.System(s.props.Get))
	result := newReload()
	if problems.Err() != nil {
		s.report(problems)
		s.log.Errorf("the rc files were not reloaded")
	} else {
		result = await(s, func(reply func(*initctl.Reload)) {
			applied := s.apply(config)
			s.afterLaunches(func() { reply(applied) })
		})
		s.log.Infof("reloaded the rc files: %d services added, %d changed, %d removed",
			len(result.Added), len(result.Changed), len(result.Removed))
	}
	for _, p := range problems {
		result.Problems = append(result.Problems, p.Error())
	}
	return result
}

// afterLaunches calls done when the launches under way have ended, or have each been waited for long enough.
func (s *Supervisor) afterLaunches(done func()) {
	sc := new(script)
	s.side = append(s.side, sc)
	for _, u := range s.units {
		if u.State() == service.Launching {
			launched := func() bool { return u.State() != service.Launching }
			sc.then(func() { sc.waitUntil(launched, s.now()+launchWait) })
		}
	}
	sc.then(done)
}

// newReload returns a result whose lists are not nil, so that JSON shows [] for them and not null.
func newReload() *initctl.Reload {
	return &initctl.Reload{Added: []string{}, Changed: []string{}, Removed: []string{}, Problems: []string{}}
}

// apply makes config the one in force. Events that have passed are not raised again.
func (s *Supervisor) apply(config *rc.Config) *initctl.Reload {
	result := newReload()
	result.Applied = true
	s.queue.SetActions(config.Actions)
	defined := map[string]bool{}
	for _, def := range config.Services {
		defined[def.Name] = true
	}
	// Removed services go first: a new one may take over a socket or a port.
	for _, u := range s.units {
		if !defined[u.Def.Name] {
			result.Removed = append(result.Removed, u.Def.Name)
			u.removed = true
			u.Stop()
			if !u.Alive() {
				delete(s.byName, u.Def.Name)
			}
		}
	}
	s.units = make([]*unit, len(config.Services))
	for i, def := range config.Services {
		u := s.byName[def.Name]
		isNew := u == nil || u.removed
		if u == nil {
			u = s.newUnit(def)
			s.byName[def.Name] = u
		}
		changed := !sameService(u.written, def)
		s.units[i], u.written, u.removed = u, def, false
		u.Redefine(def)
		classStarted := slices.ContainsFunc(def.Classes, func(class string) bool { return s.classes[class] })
		switch {
		case isNew:
			result.Added = append(result.Added, def.Name)
			if classStarted && def.Disabled {
				u.StartClass()
			} else if classStarted {
				u.Start()
			}
		case changed:
			result.Changed = append(result.Changed, def.Name)
			u.warning = ""
			u.record("redefined by a reload")
			if state := u.State(); state != service.Stopped && state != service.Stopping {
				u.Restart(false)
			} else if classStarted {
				u.StartClass()
			}
		}
	}
	return result
}

// sameService reports whether two definitions are equal, apart from their files and lines.
func sameService(a, b *rc.Service) bool {
	withoutPositions := func(def rc.Service) rc.Service {
		def.Pos, def.Lines, def.OnRestart = textfile.Pos{}, nil, slices.Clone(def.OnRestart)
		def.Sockets = slices.Clone(def.Sockets)
		for i := range def.Sockets {
			def.Sockets[i].Pos = textfile.Pos{}
		}
		for i := range def.OnRestart {
			def.OnRestart[i].Pos = textfile.Pos{}
		}
		return def
	}
	return a == b || reflect.DeepEqual(withoutPositions(*a), withoutPositions(*b))
}
