package spawn

import (
	"os"
	"slices"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/output"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/rc"
)

// Process is the main process of a service, with all that descend from it.
//
// Start and RemoveSockets may block, and run beside init's loop. The other methods are for the loop, which may
// call only PID and Cancel while one of those two runs.
type Process struct {
	spawner   *Spawner
	launch    *launch // until Start
	pid       atomic.Int32
	cancelled atomic.Bool
	mark      uint64 // 0 if it has none

	// Start sets these.
	domain  string
	output  output.Reader // without a file for a console service
	notify  *os.File
	sockets []string
	cgroup  string

	reaped, cgroupRemoved bool
	sessions              map[int]bool // those of its processes at the last search, if it has no cgroup
}

// Listener receives a service's output and its readiness. Its functions may be called from any goroutine.
type Listener struct {
	// Output gets what the processes write to stdout and stderr, and must not keep it. End follows the last.
	Output func([]byte)
	End    func()
	// Ready is called at most once, for the message READY=1.
	Ready func()
}

// Prepare returns a process that will start with the variables and limits now in force.
func (s *Spawner) Prepare(def *rc.Service) *Process {
	p := &Process{spawner: s}
	rlimits := slices.Concat(s.rlimits, def.Rlimits)
	if !slices.ContainsFunc(rlimits, func(r rc.Rlimit) bool { return r.Resource == markResource }) {
		p.mark = s.table.newMark()
	}
	p.launch = &launch{Spawner: s, def: def, process: p, env: slices.Clone(s.env), rlimits: rlimits, cgroupFD: -1}
	return p
}

// Start returns once the program runs. After an error nothing is left but a child to reap.
func (p *Process) Start() error {
	l := p.launch
	p.launch = nil
	err := l.run()
	for _, fd := range l.temporary {
		unix.Close(fd)
	}
	if err != nil {
		if p.cgroup != "" {
			l.cgroups.release(p.cgroup)
		}
		p.RemoveSockets()
		p.output.File.Close()
		p.notify.Close()
	}
	return err
}

// PID returns the pid of the main process, or 0 before Start has made it.
func (p *Process) PID() int { return int(p.pid.Load()) }

// Cancel keeps Start from making a child, and kills one that it has made. That child must not have been reaped.
func (p *Process) Cancel() {
	p.cancelled.Store(true)
	if p.PID() != 0 {
		_ = p.SignalMain(unix.SIGKILL) // it may have just ended
	}
}

// Domain returns the context that the program runs in, or "" without SELinux.
func (p *Process) Domain() string { return p.domain }

// Follow begins to pass output and readiness to l. It must be called once Start has succeeded.
func (p *Process) Follow(l Listener) {
	p.spawner.table.mains[p.PID()] = true
	if p.output.File != nil {
		p.output.Use = l.Output
		shutdown.Go(func() {
			p.output.Follow()
			l.End()
		})
	}
	if p.notify != nil {
		shutdown.Go(func() { p.followNotify(l.Ready) })
	}
}

// Reaped says that the main process is gone. When it returns, the listener has that process's last output.
func (p *Process) Reaped() {
	p.reaped = true
	delete(p.spawner.table.mains, p.PID())
	p.notify.Close()
	p.output.CatchUp()
}

// SignalMain signals the main process alone.
func (p *Process) SignalMain(sig syscall.Signal) error { return unix.Kill(p.PID(), sig) }

// SignalAll signals each process once.
func (p *Process) SignalAll(sig syscall.Signal) {
	// A failed kill means that the process has just ended.
	if !p.traceable() {
		if unix.Kill(-p.PID(), sig) != nil && !p.reaped {
			_ = p.SignalMain(sig) // with sigstop, it may not have made its group yet
		}
		return
	}
	// The list comes first, so that what a process starts in answer to the signal does not get it too.
	others := p.others()
	if !p.reaped {
		_ = p.SignalMain(sig)
	}
	if sig == unix.SIGKILL && p.hasCgroup() {
		p.spawner.cgroups.kill(p.cgroup)
	}
	for _, pid := range others {
		_ = unix.Kill(pid, sig)
	}
}

// Remaining counts the processes other than the main one.
func (p *Process) Remaining() int {
	if p.traceable() {
		return len(p.others())
	}
	if p.reaped && unix.Kill(-p.PID(), 0) == nil {
		return 1 // at least
	}
	return 0
}

// traceable reports whether the processes can be listed. Otherwise the process group stands for them.
func (p *Process) traceable() bool { return p.spawner.table.proc >= 0 || p.cgroup != "" }

func (p *Process) hasCgroup() bool { return p.cgroup != "" && !p.cgroupRemoved }

func (p *Process) others() (pids []int) {
	s := p.spawner
	if p.reaped && p.hasCgroup() {
		p.cgroupRemoved = s.cgroups.remove(p.cgroup) // the quickest way to learn that it is empty
	}
	if p.hasCgroup() {
		pids = s.cgroups.processes(p.cgroup)
	}
	if p.mark != 0 && (!p.reaped || s.table.mayRemain(p.mark)) {
		pids = append(pids, s.table.marked(p.mark)...)
	}
	if p.cgroup == "" {
		pids = append(pids, p.relatives(pids)...)
	}
	slices.Sort(pids)
	return slices.DeleteFunc(slices.Compact(pids), func(pid int) bool { return pid == p.PID() })
}

// Release gives up the processes that may remain. After it, only the methods for sockets may be called.
func (p *Process) Release() {
	if !p.reaped {
		delete(p.spawner.table.mains, p.PID())
		p.notify.Close()
	}
	if p.hasCgroup() {
		p.spawner.cgroups.release(p.cgroup)
	} else if p.cgroup == "" {
		_ = unix.Kill(-p.PID(), unix.SIGKILL) // for those that could not be listed, if any
	}
}

// HasSockets reports whether RemoveSockets has anything to do.
func (p *Process) HasSockets() bool { return len(p.sockets) > 0 }

// RemoveSockets removes the files of the service's sockets.
func (p *Process) RemoveSockets() {
	for _, path := range p.sockets {
		_ = unix.Unlink(path) // the service may have removed it
	}
}
