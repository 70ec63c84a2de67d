package supervisor

import (
	"errors"
	"io/fs"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/builtin"
	"github.com/seinit/seinit/init/internal/mounts"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/init/internal/spawn"
	"github.com/seinit/seinit/internal/config/rc"
)

// system is all that the loop knows of the kernel and the clock. Tests put a fake in its place.
// Only the methods that say so may block, and the loop never calls those.
type system interface {
	// Now is the time since the start of init.
	Now() time.Duration
	// Go runs work beside the loop.
	Go(work func())
	// Prepare returns the process of a service, not yet started.
	Prepare(def *rc.Service) process
	// Reap collects one child that has ended, if there is one.
	Reap() (pid int, status unix.WaitStatus, ok bool)
	// EndTurn follows each turn of the loop.
	EndTurn()

	// Export and SetRlimit change what services start with.
	Export(name, value string)
	SetRlimit(rc.Rlimit) error

	// Builtin runs an rc command that acts on the system. It may block.
	Builtin(name string, args []string) error
	// WatchdogFedBy names the process that feeds the watchdog, or with 0 none.
	WatchdogFedBy(pid int)
	// Finish ends the system, and with it the loop.
	Finish(shutdown.Request)
}

// process is a service's main process with all that descend from it. spawn.Process documents the methods.
type process interface {
	// Start and RemoveSockets may block.
	Start() error
	RemoveSockets()

	PID() int
	Cancel()

	Domain() string
	HasSockets() bool
	Follow(spawn.Listener)
	SignalMain(syscall.Signal) error
	SignalAll(syscall.Signal)
	Reaped()
	Remaining() int
	Release()
}

// linux is the real system.
type linux struct {
	*spawn.Spawner
	config   Config
	builtins *builtin.System
	origin   time.Time
}

func (s *Supervisor) newLinux() *linux {
	config := s.config
	l := &linux{config: config, origin: time.Now().Add(s.kernelStartToInit - SinceKernelStart())}
	l.Spawner = spawn.New(spawn.Config{
		Log:         config.Log,
		Container:   config.Container,
		SELinux:     config.SELinux,
		Access:      config.Access,
		FileContext: config.fileContext,
		Property:    s.props.Get,
	})
	l.builtins = s.newBuiltins()
	return l
}

func (s *Supervisor) newBuiltins() *builtin.System {
	return &builtin.System{
		Log:         s.log,
		Container:   s.config.Container,
		SELinux:     s.config.SELinux,
		FileContext: s.config.fileContext,
		Restorecon:  s.config.Restorecon,
		Mounts: &mounts.Mounter{
			Log:       s.log,
			Container: s.config.Container,
			Get:       s.props.Get,
			Set:       s.props.Set,
			Run:       s.runTool,
			Go:        shutdown.Go,
		},
	}
}

func (l *linux) Now() time.Duration              { return time.Since(l.origin) }
func (l *linux) Go(work func())                  { shutdown.Go(work) }
func (l *linux) Prepare(def *rc.Service) process { return l.Spawner.Prepare(def) }
func (l *linux) Finish(r shutdown.Request)       { shutdown.Finish(r) }

func (l *linux) Builtin(name string, args []string) error { return l.builtins.Run(name, args) }

// WatchdogFedBy has the shutdown take over the feeding, if the policy lets init do that.
func (l *linux) WatchdogFedBy(pid int) {
	label := l.config.fileContext(shutdown.WatchdogDevice, fs.ModeDevice|fs.ModeCharDevice)
	if !l.Permits(label, "chr_file", "write") {
		pid = 0
	}
	shutdown.WatchdogFedBy(pid)
}

// Reap is the only caller of wait4 while the system runs.
func (l *linux) Reap() (pid int, status unix.WaitStatus, ok bool) {
	for {
		pid, err := unix.Wait4(-1, &status, unix.WNOHANG, nil)
		if !errors.Is(err, unix.EINTR) {
			return pid, status, pid > 0
		}
	}
}

// SinceKernelStart reads the clock of the ro.boottime properties.
func SinceKernelStart() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &t) // every kernel has this clock
	return time.Duration(t.Nano())
}
