package supervisor

import (
	"fmt"
	"path"
	"slices"
	"strconv"
	"time"

	"github.com/seinit/seinit/init/internal/output"
	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/init/internal/spawn"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
)

const keptEvents = 16

// forkAdvice follows the exit of a main process that looks like a daemon's first one.
const forkAdvice = "it seems to fork into the background, but a service must stay in the foreground"

// history is what init records about a service, for initctl to show.
type history struct {
	output    output.Ring
	events    []initctl.Event
	span      *span
	starts    int
	domain    string
	lastExit  string
	lastError string // why the last start failed
	warning   string
}

func (u *unit) record(text string) {
	if len(u.events) == keptEvents {
		u.events = slices.Delete(u.events, 0, 1)
	}
	u.events = append(u.events, initctl.Event{Time: seconds(u.Now()), Text: text})
}

func (u *unit) shownState() service.State {
	if u.State() == service.Launching {
		return service.Starting
	}
	return u.State()
}

func (u *unit) describe() initctl.Status {
	return initctl.Status{
		Name:     u.Def.Name,
		State:    string(u.shownState()),
		PID:      u.mainPID(),
		Domain:   u.domain,
		Restarts: max(0, u.starts-1),
		LastExit: u.lastExit,
		Error:    u.lastError,
		Warning:  u.warning,
		Defined:  u.Def.Pos.String(),
		Events:   append([]initctl.Event{}, u.events...),
	}
}

func (u *unit) cannotStart(err error) {
	u.lastError = err.Error()
	u.record("cannot start: " + u.lastError)
	u.s.log.Errorf("%s: error: %s cannot start: %v", u.Def.Pos, u, err)
}

func (u *unit) started(r *run) {
	s, name, pid := u.s, u.Def.Name, r.process.PID()
	u.domain, u.lastError = r.process.Domain(), ""
	u.record("started with pid " + strconv.Itoa(pid))
	s.log.Infof("started %s (pid %d)", u, pid)
	u.output.Mark()
	r.process.Follow(u.listener(r))
	if u.keepsLog() {
		s.feed.Reconnect()
	}
	u.starts++
	if u.starts > 1 || name == "" {
		return
	}
	u.span = s.timeline.add(initctl.Span{Kind: initctl.Service, Name: name, Where: u.Def.Pos.String()}, r.began)
	// After a reload has removed and added the service, the first time stands.
	if property := "ro.boottime." + name; s.props.Get(property) == "" {
		s.set(property, strconv.FormatInt((s.kernelStartToInit+r.began).Nanoseconds(), 10))
	}
}

// listener returns the callbacks for the output and the readiness of a new process.
func (u *unit) listener(r *run) spawn.Listener {
	l := spawn.Listener{Output: u.output.Add, End: func() {}}
	l.Ready = func() {
		u.s.post(func() {
			if u.run == r && u.State() == service.Starting {
				u.record("ready")
				u.Ready()
			}
		})
	}
	// Nobody can ask for the output of an exec command, so that goes to the log.
	if u.Def.StdioToKmsg || u.Def.Name == "" {
		lines := output.NewLines(u.s.log.Tag(u.tag()))
		l.End = lines.Flush
		l.Output = func(text []byte) {
			u.output.Add(text)
			lines.Add(text)
		}
	} else if u.s.feed != nil {
		u.feedLogd(&l, r.process.PID())
	}
	return l
}

func (u *unit) tag() string {
	if u.Def.Name != "" {
		return u.Def.Name
	}
	return path.Base(u.Def.Args[0])
}

// exited records and logs the end of the main process. remaining counts the processes that it has left behind.
func (u *unit) exited(r *run, remaining int) {
	log := u.s.log
	requested := u.State() == service.Stopping && !u.TimedOut()
	u.lastExit, u.warning = r.describeExit(), ""
	if u.TimedOut() {
		u.lastExit += " after its timeout_period"
	}
	u.record(u.lastExit)

	who := fmt.Sprintf("%s (pid %d)", u, r.process.PID())
	if u.Def.Name == "" {
		who = u.Def.Pos.String() + ": " + who
	}
	switch {
	case requested || r.succeeded():
		log.Infof("%s %s", who, u.lastExit)
	case u.Def.Name == "":
		log.Warnf("%s %s", who, u.lastExit)
	default:
		// Only errors reach a quiet console.
		log.Errorf("%s %s", who, u.lastExit)
		u.logLastLines()
	}

	if r.succeeded() && remaining > 0 && u.State() != service.Stopping {
		u.warning = "its main process left " + processes(remaining) + " behind, which init ends: " + forkAdvice
		u.lastExit += ", and forked into the background"
		u.record(u.warning)
		log.Errorf("%s: warning: %s: %s", u.Def.Pos, u, u.warning)
	}
}

func (u *unit) logLastLines() {
	log := u.s.log.Tag(u.tag())
	for _, line := range u.output.LastLines() {
		// A serial console is slow, and the loop waits for it.
		if ok, _ := u.s.lastLines.Allow(time.Now()); ok {
			log.Logf(klog.Error, "%s", line)
		}
	}
}

func (u *unit) outlivedKill(count int) {
	text := fmt.Sprintf("%s outlived SIGKILL by %s, as happens on a dead disk", processes(count), service.KillWait)
	u.warning = text
	u.record(text)
	u.s.log.Errorf("%s: %s; init goes on without waiting", u, text)
}

func processes(count int) string {
	if count == 1 {
		return "1 process"
	}
	return strconv.Itoa(count) + " processes"
}
