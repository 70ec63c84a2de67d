package supervisor

import (
	"bytes"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/output"
	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/init/internal/spawn"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
)

const (
	keptEvents = 16
	// hookWait is how long a restart waits for the service's onrestart commands.
	hookWait = time.Second
)

var (
	errLogged       = errors.New("already logged")
	errShuttingDown = errors.New("the system is shutting down")
)

func logged(err error) error {
	if err != nil {
		return errLogged
	}
	return nil
}

// A unit joins a service's state machine to the system, and keeps its history.
// One without a name is the program of an exec command.
type unit struct {
	*service.Service
	s       *Supervisor
	written *rc.Service // as the files have it; ctl.* may have changed Def
	removed bool        // by a reload

	process *spawn.Process
	ended   chan struct{} // if set, is closed when the process has ended
	hooks   *script
	holdOff time.Duration
	span    *span

	reader    output.Reader
	output    output.Ring
	events    []initctl.Event
	starts    int
	domain    string
	status    unix.WaitStatus
	lastExit  string
	lastError string
}

func (s *Supervisor) newUnit(def *rc.Service) *unit {
	u := &unit{s: s, written: def}
	u.Service = service.New(def, u)
	return u
}

func (s *Supervisor) find(name string) (*unit, error) {
	if u := s.byName[name]; u != nil && !u.removed {
		return u, nil
	}
	return nil, fmt.Errorf("there is no service %q", name)
}

func (u *unit) String() string {
	if u.Def.Name == "" {
		return "exec " + u.Def.Args[0]
	}
	return "service " + u.Def.Name
}

func (u *unit) control(verb string) error {
	def := *u.Def
	switch verb {
	case "start":
		return u.Start()
	case "restart":
		return u.Restart(false)
	case "stop":
		u.Stop()
	case "oneshot_on", "oneshot_off":
		def.Oneshot = verb == "oneshot_on"
		u.Redefine(&def)
	case "sigstop_on", "sigstop_off":
		def.Sigstop = verb == "sigstop_on"
		u.Redefine(&def)
	default:
		return fmt.Errorf("unknown request ctl.%s", verb)
	}
	return nil
}

func (u *unit) deadline() (time.Duration, bool) {
	deadline, ok := u.Deadline()
	if u.State() == service.Restarting && u.hooks != nil && !u.hooks.finished() {
		deadline = max(deadline, u.holdOff)
	}
	return deadline, ok
}

func (u *unit) record(text string) {
	if len(u.events) == keptEvents {
		u.events = slices.Delete(u.events, 0, 1)
	}
	u.events = append(u.events, initctl.Event{Time: seconds(u.s.now()), Text: text})
}

func (u *unit) Now() time.Duration  { return u.s.now() }
func (u *unit) BootCompleted() bool { return u.s.bootCompleted.Load() }

func (u *unit) Launch() (transient bool, err error) {
	s, name := u.s, u.Def.Name
	if s.phase == stopping {
		return false, errShuttingDown
	}
	start, boottime := s.now(), SinceKernelStart()
	p, err := s.spawner.Start(u.Def)
	if err != nil {
		u.lastError = err.Error()
		u.record("cannot start: " + u.lastError)
		s.log.Errorf("%s: error: %s cannot start: %v", u.Def.Pos, u, err)
		return spawn.Transient(err), fmt.Errorf("%s cannot start: %w", u, err)
	}
	u.process, s.byPID[p.PID], u.domain, u.lastError = p, u, p.Domain, ""
	u.record("started with pid " + strconv.Itoa(p.PID))
	s.log.Infof("started %s (pid %d)", u, p.PID)
	u.listen(p)
	if u.starts++; u.starts == 1 && name != "" {
		u.span = s.timeline.add(initctl.Span{Kind: initctl.Service, Name: name, Where: u.Def.Pos.String()}, start)
		// After a reload has removed and added the service, the first time stands.
		if property := "ro.boottime." + name; s.props.Get(property) == "" {
			s.set(property, strconv.FormatInt(boottime.Nanoseconds(), 10))
		}
	}
	return false, nil
}

// listen follows the output and the notifications of a new process.
func (u *unit) listen(p *spawn.Process) {
	if u.reader = (output.Reader{File: p.Output, Use: u.output.Add}); p.Output != nil {
		flush := func() {}
		// Nobody can ask for the output of an exec command, so that goes to the log.
		if u.Def.StdioToKmsg || u.Def.Name == "" {
			lines := output.NewLines(u.s.log.Tag(u.tag()))
			u.reader.Use, flush = func(text []byte) { u.output.Add(text); lines.Add(text) }, lines.Flush
		}
		reader := u.reader
		shutdown.Go(func() { reader.Follow(); flush() })
	}
	if p.Notify != nil {
		ready := sync.OnceFunc(func() {
			u.s.post(func() {
				if u.process == p && u.State() == service.Starting {
					u.record("ready")
					u.Ready()
				}
			})
		})
		shutdown.Go(output.Reader{File: p.Notify, Datagrams: true, Use: func(message []byte) {
			for line := range bytes.Lines(message) {
				if string(bytes.TrimSpace(line)) == "READY=1" {
					ready()
				}
			}
		}}.Follow)
	}
}

func (u *unit) tag() string {
	if u.Def.Name != "" {
		return u.Def.Name
	}
	return path.Base(u.Def.Args[0])
}

func (u *unit) Signal(sig syscall.Signal) {
	u.record("sent " + unix.SignalName(sig))
	u.process.Signal(sig)
	if sig == unix.SIGTERM && u.Def.Console != "" {
		u.process.Signal(unix.SIGHUP) // an interactive shell ignores SIGTERM
	}
}

func (u *unit) Changed(state service.State) {
	if _, ok := u.Deadline(); ok {
		u.s.timed[u] = true
	}
	if state != service.Starting && (state != service.Running || !u.Def.Oneshot) {
		u.span.end(u.s.now())
	}
	name := u.Def.Name
	if name != "" {
		u.s.set("init.svc."+name, string(state))
	}
	if u.removed && state == service.Stopped {
		delete(u.s.byName, name)
	}
}

func (u *unit) OnRestart() {
	if len(u.Def.OnRestart) == 0 || u.s.phase != up {
		return
	}
	// Commands that are stuck from the last time are not piled up.
	if u.hooks == nil || u.hooks.finished() {
		u.hooks = &script{trigger: onRestart, commands: u.Def.OnRestart}
		u.s.side = append(u.s.side, u.hooks)
	}
	u.holdOff = u.s.now() + hookWait
}

func (u *unit) Failed(fatal bool) {
	if request, err := shutdown.Parse(u.Def.RebootOnFailure); err == nil {
		request.Failed = true
		u.s.post(func() { u.s.shutDown(request, u.String()+" failed") })
	} else if fatal {
		u.s.criticalFailure(u.Def)
	}
}

func (u *unit) exited(status unix.WaitStatus) {
	p := u.process
	delete(u.s.byPID, p.PID)
	p.Release()
	p.Notify.Close()
	u.reader.CatchUp()
	u.process, u.status, u.lastExit = nil, status, describeExit(status)
	if u.TimedOut() {
		u.lastExit += " after its timeout_period"
	}
	u.record(u.lastExit)
	success := status.Exited() && status.ExitStatus() == 0
	level := klog.Warning
	if success || u.State() == service.Stopping && !u.TimedOut() {
		level = klog.Info
	}
	if u.Def.Name == "" {
		u.s.log.Logf(level, "%s: %s (pid %d) %s", u.Def.Pos, u, p.PID, u.lastExit)
	} else {
		u.s.log.Logf(level, "%s (pid %d) %s", u, p.PID, u.lastExit)
	}
	u.Exited(success)
	if u.ended != nil {
		close(u.ended)
	}
}

func describeExit(status unix.WaitStatus) string {
	if status.Exited() {
		return "exited with status " + strconv.Itoa(status.ExitStatus())
	}
	if name := unix.SignalName(status.Signal()); name != "" {
		return "killed by " + name
	}
	return "killed by signal " + strconv.Itoa(int(status.Signal()))
}
