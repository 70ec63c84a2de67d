// Package supervisor is init's loop: the one goroutine that owns actions and services.
// Exits, property changes, requests and timers reach it as events, and it runs one command a turn.
package supervisor

import (
	"errors"
	"io/fs"
	"os"
	"os/signal"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/action"
	"github.com/seinit/seinit/init/internal/builtin"
	"github.com/seinit/seinit/init/internal/mounts"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/init/internal/spawn"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux/avc"
	"github.com/seinit/seinit/selinux/restorecon"
)

// reapBatch is how many children one turn reaps, so that a storm of orphans starves nothing.
const reapBatch = 128

// Config is what the earlier stages of init hand over.
type Config struct {
	Log                *klog.Logger
	Container, SELinux bool
	// These three are used only with SELinux.
	Access      *avc.Cache
	Restorecon  func(path string, opts restorecon.Options) error
	FileContext func(path string, mode fs.FileMode) (string, bool)
}

// Properties is the property service, as init itself uses it.
type Properties interface {
	Get(name string) string
	Set(name, value string) error
	LoadPersist()
}

// Supervisor runs the rc files. Its exported methods may be called from any goroutine.
type Supervisor struct {
	config Config
	log    *klog.Logger
	props  Properties
	queue  *action.Queue
	wake   chan struct{}

	// mu guards what other goroutines hand to the loop.
	mu      sync.Mutex
	mailbox []func()
	watches map[*watch]bool
	ownSets map[*ownSet]bool

	bootCompleted atomic.Bool
	reloading     sync.Mutex

	// The rest belongs to the loop.
	origin   time.Time
	spawner  *spawn.Spawner
	builtins *builtin.System
	units    []*unit // in the order of the files
	byName   map[string]*unit
	byPID    map[int]*unit
	timed    map[*unit]bool // a superset of those with a deadline
	classes  map[string]bool
	main     *script   // the action being run
	side     []*script // onrestart commands and the shutdown, which do not wait for it
	timeline timeline
	phase    phase
}

// New returns a supervisor that collects events until Run.
func New(config Config) *Supervisor {
	s := &Supervisor{
		config: config, log: config.Log, wake: make(chan struct{}, 1),
		watches: map[*watch]bool{}, ownSets: map[*ownSet]bool{},
		byName: map[string]*unit{}, byPID: map[int]*unit{}, timed: map[*unit]bool{}, classes: map[string]bool{},
	}
	s.queue = action.New(func(name string) string { return s.props.Get(name) })
	return s
}

// Run boots the system and supervises it. It never returns. shutdown.Protect must have been called.
func (s *Supervisor) Run(props Properties) {
	defer shutdown.Recover()
	exits := make(chan os.Signal, 1)
	signal.Notify(exits, unix.SIGCHLD)
	s.props = props
	s.spawner = spawn.New(spawn.Config{
		Log: s.log, Container: s.config.Container, SELinux: s.config.SELinux, FileContext: s.fileContext, Property: props.Get,
	})
	s.builtins = &builtin.System{
		Log: s.log, Container: s.config.Container, SELinux: s.config.SELinux, FileContext: s.fileContext, Restorecon: s.config.Restorecon,
		Mounts: &mounts.Mounter{Log: s.log, Container: s.config.Container, Get: props.Get, Set: props.Set, Run: s.runTool, Go: shutdown.Go},
	}
	s.boot()
	s.loop(exits)
}

func (s *Supervisor) loop(exits chan os.Signal) {
	timer := time.NewTimer(time.Hour)
	for moreExits := true; !shutdown.Finishing(); {
		if moreExits {
			moreExits = s.reap()
		}
		s.readMail()
		s.tick()
		if s.step() || moreExits {
			s.wakeUp()
		} else if deadline, ok := s.nextDeadline(); ok {
			timer.Reset(deadline - s.now())
		} else {
			timer.Stop()
		}
		select {
		case <-exits:
			moreExits = true
		case sig := <-shutdown.Signals():
			s.signalled(sig)
		case <-s.wake:
		case <-timer.C:
		}
	}
	shutdown.Finish(shutdown.Request{}) // waits for the call that is under way
}

// now is the time since the start of init.
func (s *Supervisor) now() time.Duration { return time.Since(s.origin) }

func (s *Supervisor) wakeUp() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// post has the loop run f.
func (s *Supervisor) post(f func()) {
	s.mu.Lock()
	s.mailbox = append(s.mailbox, f)
	s.mu.Unlock()
	s.wakeUp()
}

// ask has the loop run f, and waits for its result.
func ask[T any](s *Supervisor, f func() T) T {
	result := make(chan T, 1)
	s.post(func() { result <- f() })
	return <-result
}

func (s *Supervisor) readMail() {
	s.mu.Lock()
	mail := s.mailbox
	s.mailbox = nil
	s.mu.Unlock()
	for _, f := range mail {
		f()
	}
}

// reap is the only caller of wait4 while the system runs. It reports whether more children may have ended.
func (s *Supervisor) reap() bool {
	defer s.spawner.Sweep()
	for range reapBatch {
		var status unix.WaitStatus
		pid, err := unix.Wait4(-1, &status, unix.WNOHANG, nil)
		if pid <= 0 && !errors.Is(err, unix.EINTR) {
			return false
		}
		if u := s.byPID[pid]; u != nil {
			u.exited(status)
		}
	}
	return true
}

func (s *Supervisor) tick() {
	now := s.now()
	var due []*unit
	for u := range s.timed {
		if deadline, ok := u.deadline(); !ok {
			delete(s.timed, u)
		} else if deadline <= now {
			due = append(due, u)
		}
	}
	for _, u := range due {
		u.Tick()
	}
}

func (s *Supervisor) nextDeadline() (next time.Duration, ok bool) {
	consider := func(deadline time.Duration, has bool) {
		if has && (!ok || deadline < next) {
			next, ok = deadline, true
		}
	}
	for u := range s.timed {
		consider(u.deadline())
	}
	for _, sc := range append(s.side, s.main) {
		if sc != nil && sc.until != nil {
			consider(sc.deadline, sc.deadline != 0)
		}
	}
	return next, ok
}

func (s *Supervisor) fileContext(path string, mode fs.FileMode) string {
	if s.config.SELinux {
		if context, ok := s.config.FileContext(path, mode); ok {
			return context
		}
	}
	return ""
}
