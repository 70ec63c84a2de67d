package supervisor

import (
	"errors"
	"fmt"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/init/internal/spawn"
)

const (
	// jobWait bounds a launch. It may hang on a dead filesystem, or be stopped by the user that it has just become.
	jobWait = 10 * time.Second
	// recountWait paces the search for remaining processes, since init is not the parent of all.
	recountWait = 100 * time.Millisecond
)

var (
	errShuttingDown = errors.New("the system is shutting down")
	errHung         = fmt.Errorf("it hung for %s before its exec, and was killed", jobWait)
	errNoAnswer     = fmt.Errorf("a file that it needs did not answer within %s", jobWait)
	errStillHung    = errors.New("its last start still hangs in the kernel")
)

// A stage is how far a run has come.
type stage int

const (
	launching stage = iota // the process is being made
	active                 // the main process runs
	draining               // the main process has ended, and others remain
	cleaning               // its sockets are being removed
	ended                  // the unit has been told of its end
)

// A run is one start of a service. It lasts from its launch until its last process is gone.
type run struct {
	unit    *unit
	process process
	stage   stage
	// deadline is when the job under way counts as hung, or when the remaining processes are counted again.
	deadline time.Duration
	// busy is set while a job uses the process. That may last beyond the end of the run.
	busy bool

	began     time.Duration
	reaped    bool
	status    unix.WaitStatus
	abandoned bool
	// waiters are called with the result of the launch.
	waiters []func(error)
}

// Launch is called by the state machine.
func (u *unit) Launch() {
	s := u.s
	r := &run{unit: u, process: s.sys.Prepare(u.Def), began: s.now()}
	u.run, s.alive[u] = r, true
	switch {
	case s.phase == stopping && !u.feedsWatchdog():
		s.post(func() { r.launchFailed(errShuttingDown) })
	case u.hung != nil:
		// Each further try would take a thread, and the old one may yet make or remove the sockets.
		s.post(func() { r.launchFailed(errStillHung) })
	default:
		r.addJob(r.process.Start, r.launchReturned)
	}
}

func (r *run) addJob(work func() error, done func(error)) {
	s := r.unit.s
	r.busy, r.deadline = true, 0
	s.addJob(&job{
		work: work,
		begun: func() {
			r.deadline = s.now() + jobWait
			s.unsettled[r] = true
		},
		done: func(err error) {
			r.busy, r.deadline = false, 0
			done(err)
			if r.unit.hung == r && !r.busy {
				r.unit.hung = nil
			}
		},
	})
}

func (r *run) launchReturned(err error) {
	u := r.unit
	switch {
	case r.stage == ended && err == nil:
		r.discard()
	case r.stage == ended:
		delete(u.s.unsettled, r)
	case err != nil:
		r.launchFailed(err)
	default:
		r.stage = active
		if u.feedsWatchdog() {
			u.s.sys.WatchdogFedBy(r.process.PID())
		}
		u.started(r)
		if r.reaped {
			r.mainEnded()
		} else {
			u.s.byPID[r.process.PID()] = r
			delete(u.s.unsettled, r)
		}
		u.Launched()
		r.tellWaiters(nil)
	}
}

// discard ends a process whose launch came back after it had been given up.
func (r *run) discard() {
	delete(r.unit.s.unsettled, r)
	r.process.Follow(spawn.Listener{Output: func([]byte) {}, End: func() {}, Ready: func() {}})
	if r.reaped {
		r.process.Reaped()
	}
	r.process.SignalAll(unix.SIGKILL)
	r.process.Release()
	r.addJob(r.removeSockets, func(error) { delete(r.unit.s.unsettled, r) })
}

func (r *run) launchFailed(err error) {
	u := r.unit
	r.end()
	if u.State() == service.Stopping {
		u.record("its start was cancelled")
		r.tellWaiters(nil)
	} else {
		u.cannotStart(err)
		r.tellWaiters(fmt.Errorf("%s cannot start: %w", u, err))
	}
	diskMayReturn := errors.Is(err, errNoAnswer) || errors.Is(err, errStillHung)
	u.LaunchFailed(diskMayReturn || spawn.Transient(err))
}

func (r *run) tellWaiters(err error) {
	for _, tell := range r.waiters {
		tell(err)
	}
	r.waiters = nil
}

// Signal is called by the state machine.
func (u *unit) Signal(sig syscall.Signal) {
	r := u.run
	switch r.stage {
	case launching:
		r.cancel()
	case active, draining:
		u.record("sent " + signalName(sig))
		r.process.SignalAll(sig)
		if sig == unix.SIGTERM && u.Def.Console != "" {
			r.process.SignalAll(unix.SIGHUP) // an interactive shell ignores SIGTERM
		}
		if sig != unix.SIGKILL {
			r.process.SignalAll(unix.SIGCONT) // a paused process cannot act on the signal
		}
	case cleaning, ended:
	}
}

func (r *run) cancel() {
	if !r.reaped { // or its pid may be another's by now
		r.process.Cancel()
	}
}

// Abandon is called by the state machine. A launch or a cleaning has a deadline of its own.
func (u *unit) Abandon() {
	if r := u.run; r.stage == active || r.stage == draining {
		r.abandoned = true
		u.s.unsettled[r] = true
	}
}

// childEnded gives an exit status to the run whose main process it is, if there is one.
func (s *Supervisor) childEnded(pid int, status unix.WaitStatus) {
	if r := s.byPID[pid]; r != nil {
		delete(s.byPID, pid)
		r.reaped, r.status = true, status
		r.mainEnded()
		return
	}
	// A short program may end before its launch has reported back.
	for r := range s.unsettled {
		if r.busy && !r.reaped && r.process.PID() == pid {
			r.reaped, r.status = true, status
		}
	}
}

func (r *run) mainEnded() {
	r.process.Reaped()
	if r.unit.feedsWatchdog() {
		r.unit.s.sys.WatchdogFedBy(0)
	}
	r.stage = draining
	r.unit.s.unsettled[r] = true
}

// settle advances the runs that wait for a job or for their last processes.
func (s *Supervisor) settle(childrenEnded bool) {
	now := s.now()
	for r := range s.unsettled {
		due := r.deadline != 0 && r.deadline <= now
		switch {
		case r.stage == launching && due:
			r.cancel()
			if r.process.PID() == 0 {
				r.launchFailed(errNoAnswer)
			} else {
				r.launchFailed(errHung)
			}
		case r.stage == cleaning && due:
			s.log.Errorf("%s: the removal of its sockets hangs", r.unit)
			r.finish()
		case r.stage == active && r.abandoned:
			delete(s.byPID, r.process.PID())
			r.unit.lastExit = r.describeExit()
			r.unit.outlivedKill(1 + r.process.Remaining())
			r.clean()
		case r.stage == draining && (due || childrenEnded || r.deadline == 0 || r.abandoned):
			r.drain()
		}
	}
}

// drain waits for the processes that have outlived the main one.
func (r *run) drain() {
	u := r.unit
	remaining := r.process.Remaining()
	if r.deadline == 0 {
		u.exited(r, remaining)
	}
	switch {
	case remaining == 0:
		r.clean()
		return
	case r.abandoned:
		u.outlivedKill(remaining)
		r.clean()
		return
	case u.Killed():
		r.process.SignalAll(unix.SIGKILL) // some may have been made since the last one
	default:
		u.Orphaned()
	}
	r.deadline = u.s.now() + recountWait
}

func (r *run) clean() {
	r.process.Release()
	if !r.process.HasSockets() {
		r.finish()
		return
	}
	r.stage = cleaning
	r.addJob(r.removeSockets, func(error) {
		if r.stage == ended {
			delete(r.unit.s.unsettled, r)
		} else {
			r.finish()
		}
	})
}

func (r *run) removeSockets() error {
	r.process.RemoveSockets()
	return nil
}

func (r *run) finish() {
	r.end()
	r.unit.Exited(r.succeeded())
}

// end detaches the run from its unit. If its job hangs, it stays unsettled until that returns.
func (r *run) end() {
	r.stage, r.deadline, r.unit.run = ended, 0, nil
	delete(r.unit.s.alive, r.unit)
	if r.busy {
		r.unit.hung = r
	} else {
		delete(r.unit.s.unsettled, r)
	}
}

func (r *run) succeeded() bool { return r.reaped && r.status.Exited() && r.status.ExitStatus() == 0 }

func (r *run) describeExit() string {
	switch {
	case !r.reaped:
		return "outlived SIGKILL"
	case r.status.Exited():
		return "exited with status " + strconv.Itoa(r.status.ExitStatus())
	}
	return "killed by " + signalName(r.status.Signal())
}

func signalName(sig syscall.Signal) string {
	if name := unix.SignalName(sig); name != "" {
		return name
	}
	return "signal " + strconv.Itoa(int(sig))
}
