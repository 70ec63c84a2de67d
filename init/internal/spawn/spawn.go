// Package spawn starts the process of a service, with everything that its options ask for in place
// before its first instruction, and ends it with all its children.
package spawn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/config/shebang"
	"github.com/seinit/seinit/internal/sys/klog"
)

// Config is what a Spawner needs to know about the system.
type Config struct {
	Log                *klog.Logger
	Container, SELinux bool
	// FileContext returns the label for a new file, or "".
	FileContext func(path string, mode fs.FileMode) string
	Property    rc.Properties
}

// Spawner holds what all services inherit. Only one goroutine may use it and its processes.
type Spawner struct {
	Config
	env              []string
	rlimits          []rc.Rlimit
	oomScore         int // for services that set none
	ignored, handled []syscall.Signal
	null             int
	domain           string
	cgroups          *cgroups // nil where there are none
	noClone3         bool
	notifySockets    int
}

// New prepares the calling process, which is PID 1, to start services.
func New(config Config) *Spawner {
	s := &Spawner{Config: config, null: -1, env: []string{"PATH=" + layout.Bin}}
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, notifyVariable+"=") {
			s.env = setenv(s.env, variable)
		}
	}
	s.ignored, s.handled = bare.Dispositions()
	hideInherited()
	s.restoreFileLimit()
	s.avoidOOMKiller()
	if !s.Container {
		s.cgroups = openCgroups()
	}
	return s
}

// Export sets a variable for the services that start from now on.
func (s *Spawner) Export(name, value string) { s.env = setenv(s.env, name+"="+value) }

func setenv(env []string, variable string) []string {
	prefix := variable[:strings.IndexByte(variable, '=')+1]
	if i := slices.IndexFunc(env, func(v string) bool { return strings.HasPrefix(v, prefix) }); i >= 0 && prefix != "" {
		env[i] = variable
		return env
	}
	return append(env, variable)
}

// Process is a service's process with its children.
type Process struct {
	PID    int
	Domain string
	// Output yields what the processes write to stdout and stderr; it is nil for a console service.
	// Notify yields sd_notify messages, if the service has that option. Their readers close them.
	Output, Notify *os.File

	sockets []string
	cgroups *cgroups
	cgroup  string
}

// Start starts a service. The caller reaps the process and then calls Release.
func (s *Spawner) Start(def *rc.Service) (*Process, error) {
	if def.Broken != "" {
		return nil, errors.New(def.Broken)
	}
	l := &launch{Spawner: s, def: def, env: slices.Clone(s.env), cgroupFD: -1, process: new(Process)}
	err := l.run()
	for _, fd := range l.temporary {
		unix.Close(fd)
	}
	if err != nil {
		l.process.Release()
		l.process.Output.Close()
		l.process.Notify.Close()
		return nil, err
	}
	return l.process, nil
}

// Transient reports whether Start failed for lack of a resource, so that it may work later.
func Transient(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return slices.Contains([]syscall.Errno{unix.EAGAIN, unix.ENOMEM, unix.EMFILE, unix.ENFILE, unix.ENOSPC, unix.ENOBUFS, unix.ETXTBSY}, errno)
}

// Signal sends sig to the service's process group. SIGKILL also reaches all else in its cgroup.
func (p *Process) Signal(sig syscall.Signal) {
	// With sigstop, the child may not have made its group yet.
	if unix.Kill(-p.PID, sig) != nil {
		_ = unix.Kill(p.PID, sig) // it has ended, and is about to be reaped
	}
	if sig == unix.SIGKILL && p.cgroup != "" {
		p.cgroups.kill(p.cgroup)
	}
}

// Release kills what the service left behind, and removes its sockets and its cgroup.
func (p *Process) Release() {
	if p.cgroup != "" {
		p.cgroups.release(p.cgroup)
	} else if p.PID != 0 {
		_ = unix.Kill(-p.PID, unix.SIGKILL) // usually there is nobody
	}
	for _, path := range p.sockets {
		_ = unix.Unlink(path) // the service may have removed it
	}
}

// Sweep removes the cgroups whose last processes have ended since Release. Call it after reaping.
func (s *Spawner) Sweep() {
	if s.cgroups != nil {
		s.cgroups.sweep()
	}
}

// explainExec says what the kernel's "no such file" and "permission denied" leave out.
func explainExec(path string, errno syscall.Errno) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
	case errno == unix.EACCES && info.Mode()&0o111 == 0:
		return fmt.Errorf("%s is not executable: its mode is %04o", path, info.Mode().Perm())
	case errno == unix.ENOEXEC || errno == unix.ENOENT:
		switch interpreter, err := shebang.Interpreter(path, readHead(path)); {
		case err != nil:
			return err
		case errno == unix.ENOEXEC:
			return fmt.Errorf("%s is neither a program for this processor nor a script with a #! line", path)
		case interpreter == "":
			return fmt.Errorf("%s needs a dynamic loader that the system lacks", path)
		default:
			return shebang.Missing(path, interpreter)
		}
	}
	return &fs.PathError{Op: "exec", Path: path, Err: errno}
}

// readHead returns the start of a file, or nothing if it cannot be read.
func readHead(path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	head := make([]byte, shebang.HeadSize)
	n, _ := f.Read(head)
	return head[:n]
}
