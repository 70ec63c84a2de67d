package supervisor

import (
	"maps"
	"os"
	"path"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/rc"
)

type phase int

const (
	up              phase = iota
	shutdownActions       // the shutdown actions run
	stopping              // nothing starts any more
)

const (
	actionsWait = 10 * time.Second
	defaultTerm = 5 * time.Second
	// criticalTerm is for the services that stay to the end.
	criticalTerm = 2 * time.Second
	killWait     = time.Second

	lastFatalReboot = "persist.init.svc.last_fatal_reboot_epoch"
	fatalRebootGap  = 24 * time.Hour
)

func (s *Supervisor) signalled(sig os.Signal) {
	name := unix.SignalName(sig.(unix.Signal))
	switch {
	case s.config.Container, sig == unix.SIGUSR1, sig == unix.SIGUSR2: // busybox's halt and poweroff send these
		s.shutDown(shutdown.Request{}, name)
	case sig == unix.SIGINT:
		s.shutDown(shutdown.Request{Reboot: true}, "Ctrl-Alt-Del")
	default:
		s.log.Warnf("%s is ignored; to shut down, run poweroff or reboot", name)
	}
}

// shutDown drops what was queued and starts the shutdown. The first request counts.
func (s *Supervisor) shutDown(request shutdown.Request, why string) {
	if s.phase != up {
		return
	}
	s.phase = shutdownActions
	if request.Failed {
		s.log.Errorf("shutting down: %s", why)
	} else {
		s.log.Infof("shutting down: %s", why)
	}
	s.dropActions()
	s.raise(rc.Shutdown)
	sc := new(script)
	s.side = append(s.side, sc)
	for _, u := range s.units {
		if u.Def.ShutdownCritical && !u.Def.Disabled {
			u.Start()
			sc.then(func() { s.awaitLaunch(sc, u) })
		}
	}
	sc.then(func() { sc.waitUntil(func() bool { return s.main == nil }, s.now()+actionsWait) })
	sc.then(func() {
		if s.main != nil {
			s.log.Errorf("%s: error: the shutdown actions took more than %s", s.main.command.Pos, actionsWait)
			s.dropActions()
		}
		s.phase = stopping
		s.terminate(sc, false, s.shutdownTimeout())
	})
	sc.then(func() { s.terminate(sc, true, criticalTerm) })
	sc.then(func() { s.flushFeed(sc) })
	sc.then(func() { s.sys.Finish(request) })
}

func (s *Supervisor) shutdownTimeout() time.Duration {
	if n, err := strconv.ParseUint(s.props.Get("ro.build.shutdown_timeout"), 10, 16); err == nil {
		return time.Duration(n) * time.Second
	}
	return defaultTerm
}

func (s *Supervisor) dropActions() {
	s.queue.Clear()
	s.main = new(script)
}

// terminate ends the services that are, or are not, critical to the shutdown, and has sc wait for them.
func (s *Supervisor) terminate(sc *script, critical bool, grace time.Duration) {
	var ending []*unit
	lastKill := s.now()
	for _, u := range slices.AppendSeq(slices.Clone(s.units), maps.Keys(s.alive)) {
		if u.Def.ShutdownCritical != critical || u.feedsWatchdog() || u.keepsLog() {
			continue
		}
		u.Terminate(grace)
		ending = append(ending, u)
		if deadline, ok := u.Deadline(); ok && !u.Killed() {
			lastKill = max(lastKill, deadline)
		}
	}
	sc.waitUntil(func() bool {
		for len(ending) > 0 && !ending[0].Alive() {
			ending = ending[1:]
		}
		return len(ending) == 0
	}, lastKill+killWait)
}

// feedsWatchdog reports whether this is the service that runs until init takes over the watchdog from it.
func (u *unit) feedsWatchdog() bool {
	return !u.s.config.Container && u.Def.Name != "" && path.Base(u.Def.Args[0]) == "watchdogd"
}

// criticalFailure reboots, but at most once a day: a system that stays up can be repaired.
// A slot on trial reboots every time, since that is how the old one comes back.
func (s *Supervisor) criticalFailure(def *rc.Service) {
	why := "critical service " + def.Name + " keeps failing"
	last, err := strconv.ParseInt(s.props.Get(lastFatalReboot), 10, 64)
	onTrial := s.props.Get(bootdisk.Trial) == "1" && s.props.Get(bootdisk.Confirmed) != "1"
	switch now := time.Now(); {
	case s.phase != up:
	case s.props.Get("init.svc_debug.no_fatal."+def.Name) == "true":
		s.log.Errorf("%s; init.svc_debug.no_fatal.%s prevents the reboot", why, def.Name)
	case onTrial:
		s.shutDown(shutdown.Request{Reboot: true, Failed: true}, why)
	case err == nil && now.Sub(time.Unix(last, 0)).Abs() < fatalRebootGap:
		s.log.Errorf("%s; the system has already rebooted for such a failure within a day", why)
	default:
		sc := new(script)
		s.side = append(s.side, sc)
		s.inBackground(sc, func() error {
			s.set(lastFatalReboot, strconv.FormatInt(now.Unix(), 10))
			return nil
		})
		sc.deadline = s.now() + actionsWait
		request := shutdown.Request{Reboot: true, Target: def.Critical.Target, Failed: true}
		sc.then(func() { s.shutDown(request, why) })
	}
}
