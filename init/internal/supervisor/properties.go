package supervisor

import (
	"sync/atomic"

	"github.com/seinit/seinit/init/internal/action"
	"github.com/seinit/seinit/init/internal/shutdown"
)

// A watch records that a property has had a value, however briefly.
type watch struct {
	name, value string
	seen        atomic.Bool
}

// An ownSet is a setprop command under way. It tells the queue what caused the change.
type ownSet struct {
	name, value string
	cause       *action.Event
	err         error
}

// PropertyChanged reports that a property has been set. It never waits for the loop.
func (s *Supervisor) PropertyChanged(name, value string) {
	if name == "sys.boot_completed" && value == "1" {
		s.bootCompleted.Store(true)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	for w := range s.watches {
		if w.name == name && w.value == value {
			w.seen.Store(true)
			s.wakeUp()
		}
	}
	set := new(ownSet)
	for own := range s.ownSets {
		if own.name == name && own.value == value {
			set = own
		}
	}
	var queued bool
	queued, set.err = s.queue.PropertyChanged(name, value, set.cause)
	if queued {
		s.wakeUp()
	}
}

func (s *Supervisor) watch(name, value string) *watch {
	w := &watch{name: name, value: value}
	s.mu.Lock()
	s.watches[w] = true
	s.mu.Unlock()
	if s.props.Get(name) == value {
		w.seen.Store(true)
	}
	return w
}

func (s *Supervisor) unwatch(w *watch) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.watches, w)
}

// setprop may wait for the disk, a policy load or the loop itself, so it must run beside the loop.
func (s *Supervisor) setprop(name, value string, cause *action.Event) error {
	own := &ownSet{name: name, value: value, cause: cause}
	s.mu.Lock()
	s.ownSets[own] = true
	s.mu.Unlock()
	err := s.props.Set(name, value)
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.ownSets, own)
	if err != nil {
		return err
	}
	return own.err
}

// set is for init's own properties, which live only in memory.
func (s *Supervisor) set(name, value string) {
	if err := s.props.Set(name, value); err != nil {
		s.log.Errorf("%v", err)
	}
}

// Control carries out a set of ctl.VERB. If that launches the service, it returns the result of the launch.
func (s *Supervisor) Control(verb, name string) error {
	return await(s, func(reply func(error)) { s.control(verb, name, reply) })
}

func (s *Supervisor) control(verb, name string, reply func(error)) {
	u, err := s.find(name)
	if err == nil {
		err = u.control(verb)
	}
	if err == nil && (verb == "start" || verb == "restart") {
		u.afterLaunch(reply)
	} else {
		reply(err)
	}
}

// Powerctl carries out a set of sys.powerctl. It does not wait.
func (s *Supervisor) Powerctl(value string) {
	request, err := shutdown.Parse(value)
	if err != nil {
		s.log.Errorf("sys.powerctl: %v", err)
		return
	}
	s.post(func() { s.shutDown(request, "sys.powerctl") })
}
