package supervisor

import (
	"strconv"
	"time"

	"github.com/seinit/seinit/init/internal/control"
	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/textfile"
)

const coldbootWait = time.Minute

// readFiles is the one time that the loop reads from a disk. Nothing has started yet.
func (s *Supervisor) readFiles() *rc.Config {
	s.beginStage("policy, labels and properties", 0).end(s.now())
	reading := s.beginStage("reading the rc files", s.now())
	config, problems := rc.Load(rc.System(s.props.Get))
	s.report(problems)
	reading.end(s.now())
	return config
}

func (s *Supervisor) beginStage(name string, start time.Duration) *span {
	return s.timeline.add(initctl.Span{Kind: initctl.Stage, Name: name}, start)
}

// boot queues the events of a boot.
func (s *Supervisor) boot(config *rc.Config) {
	s.apply(config)
	s.raise(rc.EarlyInit)
	s.queue.Step(s.waitForColdboot)
	s.raise(rc.Init)
	if s.props.Get("ro.bootmode") == "charger" {
		s.raise(rc.Charger)
	} else {
		s.raise(rc.LateInit)
		for _, event := range config.LegacyEvents() {
			s.raise(event)
		}
	}
	// The second step goes behind the events that late-init triggers.
	s.queue.Step(func() { s.queue.Step(s.enableProperties) })
}

func (s *Supervisor) enableProperties() {
	for _, missed := range s.queue.EnableProperties() {
		a := missed.Action
		s.log.Infof("%s: note: the action on %s does not run: %s", a.Pos, a.Trigger(), missed.Why)
	}
}

// raise queues one of init's own events. Trigger cannot fail here, since only an event with a cause can be in a cycle.
func (s *Supervisor) raise(event string) { _ = s.queue.Trigger(event, nil) }

func (s *Supervisor) report(problems textfile.Problems) {
	levels := map[textfile.Severity]klog.Level{
		textfile.Error:   klog.Error,
		textfile.Warning: klog.Warning,
		textfile.Note:    klog.Info,
	}
	for _, p := range problems {
		s.log.Logf(levels[p.Severity], "%v", p)
	}
}

func (s *Supervisor) serve() {
	server := &control.Server{Log: s.log, FileContext: s.config.fileContext, Answer: s.answer}
	if s.config.SELinux {
		server.Access = s.config.Access
	}
	if err := server.Serve(); err != nil {
		s.log.Errorf("initctl will not work: %v", err)
	}
}

func (s *Supervisor) waitForColdboot() {
	ueventd := s.byName["ueventd"]
	working := func() bool {
		return ueventd != nil && ueventd.Alive() && ueventd.State() != service.Stopping
	}
	if !working() {
		return
	}
	sc, start := s.main, s.now()
	sc.span = s.beginStage("waiting for ueventd's coldboot", start)
	done := s.watch(layout.ColdbootDone, "true")
	sc.waitUntil(func() bool { return done.seen.Load() || !working() }, start+coldbootWait)
	sc.then(func() {
		s.unwatch(done)
		if !done.seen.Load() {
			s.log.Errorf("ueventd did not finish its coldboot; the boot goes on without it")
		}
		s.set("ro.boottime.init.cold_boot_wait", strconv.FormatInt((s.now()-start).Milliseconds(), 10))
	})
}
