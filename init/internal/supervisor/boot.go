package supervisor

import (
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/control"
	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/textfile"
)

const coldbootWait = time.Minute

func (s *Supervisor) boot() {
	s.origin = time.Now()
	if started, err := strconv.ParseInt(s.props.Get("ro.boottime.init"), 10, 64); err == nil {
		s.origin = s.origin.Add(time.Duration(started) - SinceKernelStart())
		s.timeline.add(initctl.Span{Kind: initctl.Stage, Name: "policy, labels and properties"}, 0).end(s.now())
	}
	reading := s.timeline.add(initctl.Span{Kind: initctl.Stage, Name: "reading the rc files"}, s.now())
	config, problems := rc.Load(rc.System(s.props.Get))
	s.report(problems)
	s.apply(config)
	reading.end(s.now())
	s.serve()
	tuneRuntime()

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
	s.queue.Step(func() { s.queue.Step(s.queue.EnableProperties) })
}

// raise queues an event that nothing caused, which is never refused.
func (s *Supervisor) raise(event string) { _ = s.queue.Trigger(event, nil) }

func (s *Supervisor) report(problems textfile.Problems) {
	levels := map[textfile.Severity]klog.Level{textfile.Error: klog.Error, textfile.Warning: klog.Warning, textfile.Note: klog.Info}
	for _, p := range problems {
		s.log.Logf(levels[p.Severity], "%v", p)
	}
}

func (s *Supervisor) serve() {
	server := &control.Server{Log: s.log, FileContext: s.fileContext, Answer: s.answer}
	var err error
	if s.config.SELinux {
		server.Access = s.config.Access
		server.Domain, err = s.spawner.Domain()
	}
	if err == nil {
		err = server.Serve()
	}
	if err != nil {
		s.log.Errorf("initctl will not work: %v", err)
	}
}

func (s *Supervisor) waitForColdboot() {
	ueventd := s.byName["ueventd"]
	working := func() bool {
		return ueventd != nil && (ueventd.State() == service.Starting || ueventd.State() == service.Running)
	}
	if !working() {
		return
	}
	sc, start := s.main, s.now()
	sc.span = s.timeline.add(initctl.Span{Kind: initctl.Stage, Name: "waiting for ueventd's coldboot"}, start)
	done := s.watch("ro.cold_boot_done", "true")
	sc.waitUntil(func() bool { return done.seen.Load() || !working() }, start+coldbootWait)
	sc.then(func() {
		if s.unwatch(done); !done.seen.Load() {
			s.log.Errorf("ueventd did not finish its coldboot; the boot goes on without it")
		}
		s.set("ro.boottime.init.cold_boot_wait", strconv.FormatInt((s.now()-start).Milliseconds(), 10))
	})
}

// SinceKernelStart reads the clock of the ro.boottime properties.
func SinceKernelStart() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &t) // every kernel has this clock
	return time.Duration(t.Nano())
}
