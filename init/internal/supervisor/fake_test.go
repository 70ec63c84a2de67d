package supervisor

import (
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/init/internal/spawn"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/textfile"
)

// fake is a supervisor on a fake system, whose clock moves only in wait. The name of a program says what it does:
//
//	/missing  cannot be started      /frozen  hangs in its launch until thaw, even if it is killed
//	/busy     finds no free process  /false   exits with status 1 before its launch has returned
//	/deaf     ignores all but KILL   /stuck   ignores KILL too
//	/true     is like /false, with status 0
//
// Any other runs until a signal but SIGCONT and SIGHUP ends it. A command with the argument /frozen hangs too.
type fake struct {
	*Supervisor
	t      *testing.T
	clock  time.Duration
	logged strings.Builder
	values map[string]string
	trace  []string

	work      []func()
	thawed    chan struct{}
	lastPID   int
	processes map[string]*fakeProcess // the latest of each service
	zombies   []*fakeProcess
	feeder    int
}

func newFake(t *testing.T, text string) *fake {
	f := &fake{t: t, values: map[string]string{}, processes: map[string]*fakeProcess{}, lastPID: 100}
	f.clock, f.thawed = time.Second, make(chan struct{})
	f.Supervisor = New(Config{Log: klog.New("init", &f.logged)})
	f.props, f.sys = f, f
	f.boot(f.parse(text))
	return f
}

// test boots an rc file, in which ";" ends a line, and runs the steps on it.
func test(t *testing.T, name, text string, steps func(f *fake)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) {
			f := newFake(t, text)
			defer f.thaw()
			f.idle()
			steps(f)
		})
	})
}

func (f *fake) parse(text string) *rc.Config {
	file, problems := rc.Parse(textfile.File{Name: "t.rc", Text: strings.ReplaceAll(text, ";", "\n") + "\n"}, f.Get)
	if len(problems) > 0 {
		f.t.Fatal(problems)
	}
	return &rc.Config{Actions: file.Actions, Services: file.Services}
}

// idle runs the loop until it would sleep.
func (f *fake) idle() {
	f.t.Helper()
	for range 10_000 {
		select {
		case <-f.wake:
		default:
		}
		progress, _ := f.turn(len(f.zombies) > 0)
		synctest.Wait() // for work that the turn has answered
		work := f.work
		f.work = nil
		for _, w := range work {
			go w()
			synctest.Wait() // until it has ended or hangs
		}
		deadline, ok := f.nextDeadline()
		if !progress && len(f.wake) == 0 && len(f.zombies) == 0 && (!ok || deadline > f.clock) {
			return
		}
	}
	f.t.Fatal("the loop spins")
}

// wait moves the clock on, and wakes the loop only at the deadlines that it has asked for.
func (f *fake) wait(d time.Duration) {
	f.t.Helper()
	end := f.clock + d
	for deadline, ok := f.nextDeadline(); ok && deadline <= end; deadline, ok = f.nextDeadline() {
		f.clock = deadline
		f.idle()
	}
	f.clock = end
}

func (f *fake) thaw() {
	close(f.thawed)
	synctest.Wait()
	f.thawed = make(chan struct{})
}

// ctl sets ctl.VERB. The reply appears in the trace if it is an error.
func (f *fake) ctl(verb, name string) {
	f.control(verb, name, func(err error) {
		if err != nil {
			f.note("[%v]", err)
		}
	})
	f.idle()
}

func (f *fake) setprop(name, value string) {
	_ = f.Set(name, value) // it never fails
	f.idle()
}

func (f *fake) ask(request initctl.Request) initctl.Reply {
	reply, err := f.answerOnLoop(request)
	if err != nil {
		reply.Error = err.Error()
	}
	return reply
}

func (f *fake) status(name string) initctl.Status {
	return f.ask(initctl.Request{Verb: initctl.VerbStatus, Service: name}).Services[0]
}

func (f *fake) note(format string, args ...any) {
	f.trace = append(f.trace, fmt.Sprintf(format, args...))
}

// want checks what has happened since the last call: states as NAME=STATE, signals as NAME:SIGNAL, and commands.
func (f *fake) want(trace string) {
	f.t.Helper()
	if got := strings.Join(f.trace, " "); got != trace {
		f.t.Errorf("at %s:\n got %s\nwant %s\n%s", f.clock, got, trace, &f.logged)
	}
	f.trace = nil
}

// wantDeadline waits for d. It checks what happens before the last nanosecond of that time, and what happens in it.
func (f *fake) wantDeadline(d time.Duration, before, at string) {
	f.t.Helper()
	f.wait(d - 1)
	f.want(before)
	f.wait(1)
	f.want(at)
}

func (f *fake) wantLogged(text string, times int) {
	f.t.Helper()
	if got := strings.Count(f.logged.String(), text); got != times {
		f.t.Errorf("%q was logged %d times, want %d:\n%s", text, got, times, &f.logged)
	}
}

// The property service.

func (f *fake) Get(name string) string { return f.values[name] }
func (f *fake) LoadPersist()           {}

func (f *fake) Set(name, value string) error {
	if verb, ok := strings.CutPrefix(name, "ctl."); ok {
		return f.Control(verb, value)
	}
	f.values[name] = value
	if service, ok := strings.CutPrefix(name, "init.svc."); ok {
		f.note("%s=%s", service, value)
	}
	f.PropertyChanged(name, value)
	return nil
}

// The system.

func (f *fake) Now() time.Duration        { return f.clock }
func (f *fake) Go(work func())            { f.work = append(f.work, work) }
func (f *fake) EndTurn()                  {}
func (f *fake) Export(string, string)     {}
func (f *fake) SetRlimit(rc.Rlimit) error { return nil }
func (f *fake) WatchdogFedBy(pid int)     { f.feeder = pid }
func (f *fake) Finish(r shutdown.Request) { f.note("(%s)", r) }

func (f *fake) Builtin(name string, args []string) error {
	if slices.Contains(args, "/frozen") {
		<-f.thawed
	}
	f.note("(%s %s)", name, args[0])
	return nil
}

func (f *fake) Prepare(def *rc.Service) process { return &fakeProcess{f: f, def: def} }

func (f *fake) Reap() (int, unix.WaitStatus, bool) {
	if len(f.zombies) == 0 {
		return 0, 0, false
	}
	p := f.zombies[0]
	f.zombies = f.zombies[1:]
	return p.pid, p.status, true
}

type fakeProcess struct {
	f        *fake
	def      *rc.Service
	listener spawn.Listener

	pid                        int
	status                     unix.WaitStatus
	cancelled, ended, released bool
	// children is how many other processes there are. Signals never end them; childrenEnd does.
	children int
}

func (p *fakeProcess) Start() error {
	switch p.def.Args[0] {
	case "/missing":
		return unix.ENOENT
	case "/busy":
		return unix.EAGAIN
	case "/frozen":
		<-p.f.thawed
	}
	if p.cancelled {
		return unix.ECANCELED
	}
	p.f.lastPID++
	p.pid, p.f.processes[p.def.Name] = p.f.lastPID, p
	switch p.def.Args[0] {
	case "/false":
		p.end(1 << 8)
	case "/true":
		p.end(0)
	}
	return nil
}

func (p *fakeProcess) end(status unix.WaitStatus) {
	if !p.ended {
		p.ended, p.status = true, status
		p.f.zombies = append(p.f.zombies, p)
	}
}

func (p *fakeProcess) exit(code int) {
	p.end(unix.WaitStatus(code << 8))
	p.f.idle()
}

// childrenEnd ends the other processes, whose parent is init by then.
func (p *fakeProcess) childrenEnd() {
	p.children = 0
	p.f.zombies = append(p.f.zombies, &fakeProcess{pid: 99})
	p.f.idle()
}

func (p *fakeProcess) SignalAll(sig syscall.Signal) {
	p.f.note("%s:%s", p.def.Name, strings.TrimPrefix(signalName(sig), "SIG"))
	program := p.def.Args[0]
	ignored := sig == unix.SIGCONT || sig == unix.SIGHUP || program == "/deaf" && sig != unix.SIGKILL
	if !ignored && program != "/stuck" {
		p.end(unix.WaitStatus(sig))
	}
}

func (p *fakeProcess) SignalMain(sig syscall.Signal) error {
	p.f.note("%s:main:%s", p.def.Name, signalName(sig))
	return nil
}

func (p *fakeProcess) RemoveSockets() {
	if p.def.Sockets[0].Name == "frozen" {
		<-p.f.thawed
	}
	p.f.note("(remove %s)", p.def.Sockets[0].Name)
}

func (p *fakeProcess) PID() int                { return p.pid }
func (p *fakeProcess) Cancel()                 { p.cancelled = true }
func (p *fakeProcess) Domain() string          { return "" }
func (p *fakeProcess) HasSockets() bool        { return len(p.def.Sockets) > 0 }
func (p *fakeProcess) Follow(l spawn.Listener) { p.listener = l }
func (p *fakeProcess) Reaped()                 {}
func (p *fakeProcess) Remaining() int          { return p.children }
func (p *fakeProcess) Release()                { p.released = true }
