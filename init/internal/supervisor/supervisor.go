// Package supervisor is init's loop: the one goroutine that owns actions and services.
// Exits, property changes, requests and timers reach it as events, and it runs one command a turn.
// It touches no file that a disk could hold: whatever may block runs beside it, and reports back.
package supervisor

import (
	"io/fs"
	"os"
	"os/signal"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/action"
	"github.com/seinit/seinit/init/internal/output"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/ratelimit"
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

// fileContext returns the label for a new file, or "".
func (c Config) fileContext(path string, mode fs.FileMode) string {
	if c.SELinux {
		if context, ok := c.FileContext(path, mode); ok {
			return context
		}
	}
	return ""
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
	sys    system
	queue  *action.Queue
	wake   chan struct{}
	feed   *output.Feed // nil while the log is off

	// mu guards what other goroutines hand to the loop.
	mu      sync.Mutex
	posted  []func()
	watches map[*watch]bool
	ownSets map[*ownSet]bool

	bootCompleted atomic.Bool
	reloading     sync.Mutex

	// The rest belongs to the loop.
	kernelStartToInit time.Duration

	units     []*unit // in the order of the files
	byName    map[string]*unit
	alive     map[*unit]bool // those with a run, also of exec commands and removed services
	timed     map[*unit]bool // a superset of those with a deadline
	byPID     map[int]*run
	unsettled map[*run]bool // those that wait for a job or for their last processes
	jobs      jobs
	lastLines ratelimit.Limiter

	classes  map[string]bool
	main     *script   // the action being run
	side     []*script // onrestart commands and the shutdown, which do not wait for it
	timeline timeline
	phase    phase
}

// New returns a supervisor that collects events until Run.
func New(config Config) *Supervisor {
	s := &Supervisor{
		config:    config,
		log:       config.Log,
		wake:      make(chan struct{}, 1),
		watches:   map[*watch]bool{},
		ownSets:   map[*ownSet]bool{},
		byName:    map[string]*unit{},
		alive:     map[*unit]bool{},
		timed:     map[*unit]bool{},
		byPID:     map[int]*run{},
		unsettled: map[*run]bool{},
		classes:   map[string]bool{},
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
	s.kernelStartToInit = SinceKernelStart()
	if started, err := strconv.ParseInt(props.Get("ro.boottime.init"), 10, 64); err == nil {
		s.kernelStartToInit = time.Duration(started)
	}
	s.sys = s.newLinux()
	s.openFeed()
	config := s.readFiles()
	s.serve()
	tuneRuntime()
	s.boot(config)
	s.loop(exits)
}

func (s *Supervisor) loop(exits chan os.Signal) {
	timer := time.NewTimer(time.Hour)
	mayReap := true
	for !shutdown.Finishing() {
		var progress bool
		progress, mayReap = s.turn(mayReap)
		if progress || mayReap {
			s.wakeUp()
		} else if deadline, ok := s.nextDeadline(); ok {
			timer.Reset(deadline - s.now())
		} else {
			timer.Stop()
		}
		select {
		case <-exits:
			mayReap = true
		case sig := <-shutdown.Signals():
			s.signalled(sig)
		case <-s.wake:
		case <-timer.C:
		}
	}
	shutdown.Finish(shutdown.Request{}) // waits for the call that is under way
}

// turn does what is due, and never waits. It reports whether a script got further, and whether children
// may still be waiting to be reaped.
func (s *Supervisor) turn(mayReap bool) (progress, moreToReap bool) {
	defer s.sys.EndTurn()
	if mayReap {
		moreToReap = s.reap()
	}
	s.runPosted()
	s.tick()
	s.settle(mayReap)
	progress = s.step()
	s.beginJobs()
	return progress, moreToReap
}

// now is the time since the start of init.
func (s *Supervisor) now() time.Duration { return s.sys.Now() }

func (s *Supervisor) wakeUp() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// post has the loop run f.
func (s *Supervisor) post(f func()) {
	s.mu.Lock()
	s.posted = append(s.posted, f)
	s.mu.Unlock()
	s.wakeUp()
}

// ask has the loop run f, and waits for its result.
func ask[T any](s *Supervisor, f func() T) T {
	return await(s, func(reply func(T)) { reply(f()) })
}

// await has the loop run f, and waits until the loop calls reply, in that turn or a later one.
func await[T any](s *Supervisor, f func(reply func(T))) T {
	result := make(chan T, 1)
	s.post(func() { f(func(value T) { result <- value }) })
	return <-result
}

func (s *Supervisor) runPosted() {
	s.mu.Lock()
	posted := s.posted
	s.posted = nil
	s.mu.Unlock()
	for _, f := range posted {
		f()
	}
}

// reap reports whether more children may have ended.
func (s *Supervisor) reap() bool {
	for range reapBatch {
		pid, status, ok := s.sys.Reap()
		if !ok {
			return false
		}
		s.childEnded(pid, status)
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
	for r := range s.unsettled {
		consider(r.deadline, r.deadline != 0)
	}
	consider(s.jobs.deadline())
	for _, sc := range append(s.side, s.main) {
		if sc != nil && sc.until != nil {
			consider(sc.deadline, sc.deadline != 0)
		}
	}
	return next, ok
}
