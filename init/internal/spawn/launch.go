package spawn

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/selinux"
)

const execStep = "exec"

var errCancelled = errors.New("the start was cancelled")

// A launch is one attempt to start a service.
type launch struct {
	*Spawner
	def       *rc.Service
	process   *Process
	args, env []string
	rlimits   []rc.Rlimit
	execLabel string
	inherited []int // the child's descriptors, by their number there
	temporary []int // descriptors that init closes after the fork
	cgroupFD  int
	useClone3 bool
	pidPaths  []string // those that init writes after the fork
}

func (l *launch) run() (err error) {
	if l.def.Broken != "" {
		return errors.New(l.def.Broken)
	}
	l.args, err = rc.ExpandAll(l.def.Args, l.Property)
	if err != nil {
		return err
	}
	for _, variable := range l.def.Env {
		l.env = setenv(l.env, variable)
	}
	who, err := lookUp(l.def.User, l.def.Groups)
	if err != nil {
		return err
	}
	if err := l.chooseDomain(); err != nil {
		return err
	}
	if err := l.openDescriptors(); err != nil {
		return err
	}
	if err := l.makeCgroup(); err != nil {
		return err
	}
	if l.def.MountNamespace {
		l.shareMounts()
	}
	l.useClone3 = !l.noClone3.Load()
	err = l.fork(who)
	if step, ok := errors.AsType[*bare.StepError](err); ok && step.Step == execStep {
		return explainExec(l.args[0], step.Errno)
	} else if errors.Is(err, unix.EINVAL) && l.execLabel != "" {
		return cmp.Or(selinux.CheckContext(l.execLabel), err)
	} else if err != nil {
		return err
	}
	l.writePIDFiles()
	return nil
}

// cloneArgs is the argument of clone3.
type cloneArgs struct {
	flags                 uint64
	_                     [2]uint64
	parentTID, exitSignal uint64
	_                     [5]uint64
	cgroup                uint64
}

func (l *launch) fork(who credentials) error {
	script, err := l.script(who)
	if err != nil {
		return err
	}
	flags := uint64(unix.CLONE_PARENT_SETTID)
	if !l.def.Sigstop {
		flags |= unix.CLONE_VM | unix.CLONE_VFORK
	}
	if l.def.MountNamespace {
		flags |= unix.CLONE_NEWNS
	}
	if l.def.PIDNamespace {
		flags |= unix.CLONE_NEWPID
	}
	if l.process.cancelled.Load() {
		return errCancelled
	}
	// The kernel stores the pid before the child runs, so the loop knows it if the child ends early or hangs.
	pidAddress := bare.Pointer(script, &l.process.pid)
	if !l.useClone3 {
		return script.Fork(unix.SYS_CLONE, uintptr(flags)|uintptr(unix.SIGCHLD), 0, pidAddress)
	}
	args := &cloneArgs{
		flags:      flags | unix.CLONE_CLEAR_SIGHAND,
		parentTID:  uint64(pidAddress),
		exitSignal: uint64(unix.SIGCHLD),
	}
	if l.cgroupFD >= 0 {
		args.flags |= unix.CLONE_INTO_CGROUP
		args.cgroup = uint64(l.cgroupFD)
	}
	const cloneArgsSize = 88
	err = script.Fork(unix.SYS_CLONE3, bare.Pointer(script, args), cloneArgsSize)
	// Kernels before 5.7 lack these flags, and container runtimes filter clone3 out.
	unsupported := errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.E2BIG) || errors.Is(err, unix.EINVAL)
	if unsupported && l.process.PID() == 0 {
		l.noClone3.Store(true)
		l.useClone3 = false
		return l.fork(who)
	}
	return err
}

// script lists what the child does. Whatever needs init's rights comes before the change of user.
func (l *launch) script(who credentials) (*bare.Script, error) {
	s := new(bare.Script)
	s.ResetSignals(l.ignored)
	if !l.useClone3 {
		s.ResetSignals(l.handled)
	}
	s.Add("setsid", unix.SYS_SETSID)
	s.Add("umask", unix.SYS_UMASK, 0o077)
	if !l.useClone3 && l.cgroupFD >= 0 {
		fd, err := l.keep(unix.Openat(l.cgroupFD, "cgroup.procs", unix.O_WRONLY|unix.O_CLOEXEC, 0))
		if err != nil {
			return nil, fmt.Errorf("join the cgroup: %w", err)
		}
		s.Add("join the cgroup", unix.SYS_WRITE, uintptr(fd), s.String("0"), 1)
	}
	if err := l.placeDescriptors(s); err != nil {
		return nil, err
	}
	if l.SELinux {
		lookUpOutput(s)
	}
	if l.def.Console != "" {
		s.Try(unix.SYS_IOCTL, 0, unix.TIOCSCTTY, 0)
	}
	if l.execLabel != "" {
		l.write(s, "set the domain "+l.execLabel, "/proc/self/attr/exec", l.execLabel)
	}
	l.joinPIDFiles(s)
	l.schedule(s)
	l.enterNamespaces(s)
	l.limit(s)
	who.assume(s, l.def.Capabilities)
	s.UnblockSignals()
	if l.def.Sigstop {
		// The child leads its own process group.
		s.Add("sigstop", unix.SYS_KILL, 0, uintptr(unix.SIGSTOP))
	}
	s.Add(execStep, unix.SYS_EXECVE, s.String(l.args[0]), s.Strings(l.args), s.Strings(l.env))
	return s, nil
}

// open has the child open a file. It gets the lowest free descriptor, the one after those it inherits.
func (l *launch) open(s *bare.Script, step, path string, mode int) (fd uintptr) {
	cwd := unix.AT_FDCWD
	s.Add(step, unix.SYS_OPENAT, uintptr(cwd), s.String(path), uintptr(mode|unix.O_CLOEXEC))
	return uintptr(len(l.inherited))
}

func (l *launch) write(s *bare.Script, step, path, text string) {
	fd := l.open(s, step, path, unix.O_WRONLY)
	s.Add(step, unix.SYS_WRITE, fd, s.String(text), uintptr(len(text)))
	s.Add(step, unix.SYS_CLOSE, fd)
}
