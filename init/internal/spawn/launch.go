package spawn

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/selinux"
)

// execWait bounds the time for which a child can hold init up. It may hang on a dead filesystem,
// or be stopped by the user that it has just become.
const execWait = 10 * time.Second

const execStep = "exec"

// A launch is one attempt to start a service.
type launch struct {
	*Spawner
	def       *rc.Service
	process   *Process
	args, env []string
	execLabel string
	inherited []int // the child's descriptors, by their number there
	temporary []int // descriptors that init closes after the fork
	cgroupFD  int
	pidFiles  []string // those that init writes after the fork
}

func (l *launch) run() (err error) {
	if l.args, err = rc.ExpandAll(l.def.Args, l.Property); err != nil {
		return err
	}
	for _, variable := range l.def.Env {
		l.env = setenv(l.env, variable)
	}
	who, err := lookUp(l.def)
	if err != nil {
		return err
	}
	if err := l.chooseDomain(); err != nil {
		return err
	}
	if err := l.openDescriptors(who); err != nil {
		return err
	}
	if err := l.makeCgroup(); err != nil {
		return err
	}
	err = l.fork(who)
	if step, ok := errors.AsType[*bare.StepError](err); ok && step.Step == execStep {
		return explainExec(l.args[0], step.Errno)
	} else if errors.Is(err, unix.EINVAL) && l.execLabel != "" {
		return cmp.Or(selinux.CheckContext(l.execLabel), err)
	} else if err != nil {
		return err
	}
	for _, path := range l.pidFiles {
		if err := writePID(path, l.process.PID); err != nil {
			l.Log.Errorf("%s: writepid: %v", l.def.Pos, err)
		}
	}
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

func (l *launch) fork(who credentials) (err error) {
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
	var child atomic.Int32
	watchdog := time.AfterFunc(execWait, func() {
		if pid := child.Load(); pid > 0 {
			_ = unix.Kill(int(pid), unix.SIGKILL) // it may have just ended
		}
	})
	defer func() {
		if !watchdog.Stop() && err == nil {
			err = fmt.Errorf("it hung for %s before its exec, and was killed", execWait)
		}
	}()
	if l.noClone3 {
		l.process.PID, err = script.Fork(unix.SYS_CLONE, uintptr(flags)|uintptr(unix.SIGCHLD), 0, bare.Pointer(script, &child))
		return err
	}
	args := &cloneArgs{flags: flags | unix.CLONE_CLEAR_SIGHAND, parentTID: uint64(bare.Pointer(script, &child)), exitSignal: uint64(unix.SIGCHLD)}
	if l.cgroupFD >= 0 {
		args.flags |= unix.CLONE_INTO_CGROUP
		args.cgroup = uint64(l.cgroupFD)
	}
	const cloneArgsSize = 88
	l.process.PID, err = script.Fork(unix.SYS_CLONE3, bare.Pointer(script, args), cloneArgsSize)
	// Kernels before 5.7 lack these flags, and container runtimes filter clone3 out.
	if l.process.PID == 0 && (errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.E2BIG) || errors.Is(err, unix.EINVAL)) {
		l.noClone3 = true
		return l.fork(who)
	}
	return err
}

// script lists what the child does. Whatever needs init's rights comes before the change of user.
func (l *launch) script(who credentials) (*bare.Script, error) {
	s := new(bare.Script)
	s.ResetSignals(l.ignored)
	if l.noClone3 {
		s.ResetSignals(l.handled)
	}
	s.Add("setsid", unix.SYS_SETSID)
	s.Add("umask", unix.SYS_UMASK, 0o077)
	if l.noClone3 && l.cgroupFD >= 0 {
		fd, err := l.keep(unix.Openat(l.cgroupFD, "cgroup.procs", unix.O_WRONLY|unix.O_CLOEXEC, 0))
		if err != nil {
			return nil, fmt.Errorf("join the cgroup: %w", err)
		}
		s.Add("join the cgroup", unix.SYS_WRITE, uintptr(fd), s.String("0"), 1)
	}
	if err := l.placeDescriptors(s); err != nil {
		return nil, err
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

func (l *launch) enterNamespaces(s *bare.Script) {
	if path := l.def.NetNamespace; path != "" {
		step := "enter the network namespace " + path
		fd := l.open(s, step, path, unix.O_RDONLY)
		s.Add(step, unix.SYS_SETNS, fd, unix.CLONE_NEWNET)
		s.Add(step, unix.SYS_CLOSE, fd)
	}
	if !l.def.MountNamespace {
		return
	}
	s.Add("keep mounts inside the namespace", unix.SYS_MOUNT, 0, s.String("/"), 0, unix.MS_REC|unix.MS_SLAVE)
	remount := func(kind, dir string, flags uintptr) {
		s.Try(unix.SYS_UMOUNT2, s.String(dir), unix.MNT_DETACH)
		s.Add("mount "+dir, unix.SYS_MOUNT, s.String(kind), s.String(dir), s.String(kind), flags|unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC)
	}
	if l.def.PIDNamespace {
		remount("proc", "/proc", 0)
		if l.Container {
			// The new /proc must guard the host as the old one did.
			sys := s.String("/proc/sys")
			s.Add("protect /proc/sys", unix.SYS_MOUNT, sys, sys, 0, unix.MS_BIND)
			s.Add("protect /proc/sys", unix.SYS_MOUNT, 0, sys, 0, unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY|unix.MS_NOSUID|unix.MS_NODEV|unix.MS_NOEXEC)
		}
	}
	// /sys shows the interfaces of the namespace in which it was mounted.
	if l.def.NetNamespace != "" && l.Container {
		remount("sysfs", "/sys", unix.MS_RDONLY)
	} else if l.def.NetNamespace != "" {
		remount("sysfs", "/sys", 0)
	}
}

// joinPIDFiles has the child put itself into the cgroups that writepid names, where 0 stands for the writer.
func (l *launch) joinPIDFiles(s *bare.Script) {
	l.pidFiles = nil
	for _, path := range l.def.PIDFiles {
		var fs unix.Statfs_t
		switch {
		case l.shared(path):
		case unix.Statfs(path, &fs) == nil && (fs.Type == unix.CGROUP_SUPER_MAGIC || fs.Type == unix.CGROUP2_SUPER_MAGIC):
			l.write(s, "writepid "+path, path, "0")
		default:
			l.pidFiles = append(l.pidFiles, path)
		}
	}
}

func writePID(path string, pid int) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_NOCTTY, 0o644)
	if err != nil {
		return err
	}
	_ = f.SetWriteDeadline(time.Now().Add(time.Second)) // only pipes and devices have deadlines
	_, err = f.WriteString(strconv.Itoa(pid))
	return errors.Join(err, f.Close())
}
