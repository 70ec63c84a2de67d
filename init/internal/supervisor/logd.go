package supervisor

import (
	"time"

	"github.com/seinit/seinit/init/internal/output"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/init/internal/spawn"
	"github.com/seinit/seinit/internal/proto/logfeed"
	"github.com/seinit/seinit/internal/sys/klog"
)

// feedWait is how long a shutdown waits for logd to take the services' last output.
const feedWait = time.Second

// openFeed begins to queue output for logd, if the system has switched the log on.
func (s *Supervisor) openFeed() {
	if s.props.Get(logfeed.Enable) != "1" {
		return
	}
	s.feed = output.NewFeed()
	shutdown.Go(func() { s.feed.Run("/dev/socket/" + logfeed.Socket) })
	// On a machine, logd finds init's own lines in the kernel log.
	if s.config.Container {
		s.log.CopyTo(func(level klog.Level, line string) {
			header := logfeed.Header{Kind: logfeed.Own, Level: uint8(level), PID: 1, Uptime: SinceKernelStart()}
			s.feed.Add(logfeed.Message{Header: header, Data: []byte(line)})
		})
	}
}

// keepsLog reports whether this is logd, which outlasts the other services in a shutdown.
func (u *unit) keepsLog() bool { return u.s.feed != nil && u.Def.Name == logfeed.Service }

// feedLogd has l pass the output of a process on to logd as well.
func (u *unit) feedLogd(l *spawn.Listener, pid int) {
	feed, name, keep := u.s.feed, u.Def.Name, l.Output
	send := func(kind logfeed.Kind, data []byte) {
		header := logfeed.Header{Kind: kind, PID: int32(pid), Uptime: SinceKernelStart()}
		feed.Add(logfeed.Message{Header: header, Service: name, Data: data})
	}
	l.End = func() { send(logfeed.End, nil) }
	l.Output = func(text []byte) {
		keep(text)
		send(logfeed.Output, text)
	}
}

// flushFeed has sc wait until logd has been sent all that is queued.
func (s *Supervisor) flushFeed(sc *script) {
	if logd := s.byName[logfeed.Service]; s.feed == nil || logd == nil || !logd.Alive() {
		return
	}
	sent := false
	s.feed.WhenEmpty(func() { s.post(func() { sent = true }) })
	sc.waitUntil(func() bool { return sent }, s.now()+feedWait)
}
