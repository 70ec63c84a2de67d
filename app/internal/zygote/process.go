package zygote

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux"
)

// A process is one launch of an app. It leads a session of its own.
type process struct {
	name, context, dir string
	uid                uint32
	argv, env          []string
	pid                int
	cgroup             *os.File // nil if it has none
}

// processes are those not yet reaped, whose ids therefore cannot have passed to another.
type processes struct {
	mu           sync.Mutex
	all          map[*process]bool
	nextIsolated uint32
}

// isolatedUID returns a uid that no running app has.
func (ps *processes) isolatedUID() uint32 {
	// The range that every version of Android counts as isolated. It is larger than maxCalls.
	const first, count = 99_000, 1000
	ps.mu.Lock()
	defer ps.mu.Unlock()
	used := map[uint32]bool{}
	for p := range ps.all {
		used[p.uid] = true
	}
	for {
		uid := first + ps.nextIsolated
		ps.nextIsolated = (ps.nextIsolated + 1) % count
		if !used[uid] {
			return uid
		}
	}
}

func (ps *processes) start(p *process, stdio []int) (err error) {
	p.pid, err = p.spawn(stdio)
	if err != nil {
		return err
	}
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if ps.all == nil {
		ps.all = map[*process]bool{}
	}
	ps.all[p] = true
	return nil
}

func (p *process) spawn(stdio []int) (int, error) {
	program := p.argv[0]
	if !strings.Contains(program, "/") {
		program = layout.Bin + "/" + program
	}
	if p.context != "" {
		// The label belongs to the thread. It needs no reset, since every launch sets its own.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		if err := selinux.SetExecLabel(p.context); err != nil {
			return 0, fmt.Errorf("%s cannot start in %s: %w", p.name, p.context, err)
		}
	}
	// In a session of its own, an app cannot type into its caller's terminal.
	sys := &syscall.SysProcAttr{Setsid: true, Credential: &syscall.Credential{Uid: p.uid, Gid: p.uid}}
	if p.cgroup != nil {
		sys.UseCgroupFD, sys.CgroupFD = true, int(p.cgroup.Fd())
	}
	pid, err := syscall.ForkExec(program, p.argv, &syscall.ProcAttr{
		Dir: p.dir, Env: p.env, Files: []uintptr{uintptr(stdio[0]), uintptr(stdio[1]), uintptr(stdio[2])},
		Sys: sys,
	})
	hint := ""
	switch {
	case err == nil:
		return pid, nil
	case errors.Is(err, unix.ENOEXEC):
		hint = "; it is not a program for " + runtime.GOARCH
	case errors.Is(err, unix.EACCES) && p.context != "":
		hint = "; if its mode allows it, the kernel log has a denial for " + p.context
	case errors.Is(err, unix.ENOENT):
		if _, err := os.Stat(program); err == nil {
			hint = "; the interpreter or loader that it names is missing"
		}
	}
	return 0, fmt.Errorf("cannot run %s: %w%s", program, err, hint)
}

// wait returns the exit status as a shell would. What the app left in its process group ends with it.
func (ps *processes) wait(p *process) (int, error) {
	var info unix.Siginfo
	for errors.Is(unix.Waitid(unix.P_PID, p.pid, &info, unix.WEXITED|unix.WNOWAIT, nil), unix.EINTR) {
	}
	ps.signal(p, unix.SIGKILL)
	ps.mu.Lock()
	delete(ps.all, p)
	ps.mu.Unlock()
	var status unix.WaitStatus
	if _, err := unix.Wait4(p.pid, &status, 0, nil); err != nil {
		return 0, err
	}
	if status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return status.ExitStatus(), nil
}

func (ps *processes) signal(p *process, signal unix.Signal) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	if ps.all[p] {
		_ = unix.Kill(-p.pid, signal) // the group may be empty by now
	}
}

// kill ends every launch of a package.
func (ps *processes) kill(name string) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	for p := range ps.all {
		if p.name == name {
			_ = unix.Kill(-p.pid, unix.SIGKILL)
		}
	}
}
