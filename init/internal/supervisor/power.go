package supervisor

import (
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/rc"
)

type phase int

const (
	up       phase = iota
	leaving        // the shutdown actions run
	stopping       // nothing starts any more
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
	switch {
	case s.config.Container:
		s.shutDown(shutdown.Request{}, unix.SignalName(sig.(unix.Signal)))
	case sig == unix.SIGINT:
		s.shutDown(shutdown.Request{Reboot: true}, "Ctrl-Alt-Del")
	default:
		s.log.Warnf("SIGTERM is ignored; to shut down, run reboot -p")
	}
}

// shutDown drops what was queued and starts the shutdown. The first request counts.
func (s *Supervisor) shutDown(request shutdown.Request, why string) {
	if s.phase != up {
		return
	}
	if s.phase = leaving; request.Failed {
		s.log.Errorf("shutting down: %s", why)
	} else {
		s.log.Infof("shutting down: %s", why)
	}
	s.dropActions()
	s.raise(rc.Shutdown)
	sc := new(script)
	s.side = append(s.side, sc)
	sc.then(func() {
		for _, u := range s.units {
			if u.Def.ShutdownCritical && !u.Def.Disabled {
				_ = u.Start() // a failure is logged
			}
		}
		sc.waitUntil(func() bool { return s.main == nil }, s.now()+actionsWait)
	})
	sc.then(func() {
		if s.main != nil {
			s.log.Errorf("%s: error: the shutdown actions took more than %s", s.main.command.Pos, actionsWait)
			s.dropActions()
		}
		s.phase = stopping
		grace := defaultTerm
		if n, err := strconv.ParseUint(s.props.Get("ro.build.shutdown_timeout"), 10, 16); err == nil {
			grace = time.Duration(n) * time.Second
		}
		s.terminate(sc, false, grace)
	})
	sc.then(func() { s.terminate(sc, true, criticalTerm) })
	sc.then(func() { shutdown.Finish(request) })
}

func (s *Supervisor) dropActions() {
	s.queue.Clear()
	s.main = new(script)
}

// terminate ends the services that are, or are not, critical to the shutdown, and has sc wait for them.
func (s *Supervisor) terminate(sc *script, critical bool, grace time.Duration) {
	var ending []*unit
	for _, u := range s.byPID {
		if u.Def.ShutdownCritical == critical {
			ending = append(ending, u)
		}
	}
	for _, u := range append(ending, s.units...) {
		if u.Def.ShutdownCritical == critical {
			u.Terminate(grace)
		}
	}
	sc.waitUntil(func() bool {
		for len(ending) > 0 && !ending[0].Alive() {
			ending = ending[1:]
		}
		return len(ending) == 0
	}, s.now()+grace+killWait)
}

// criticalFailure reboots, but at most once a day: a system that is up can be mended.
func (s *Supervisor) criticalFailure(def *rc.Service) {
	why := "critical service " + def.Name + " keeps failing"
	last, err := strconv.ParseInt(s.props.Get(lastFatalReboot), 10, 64)
	switch now := time.Now(); {
	case s.phase != up:
	case s.props.Get("init.svc_debug.no_fatal."+def.Name) == "true":
		s.log.Errorf("%s; init.svc_debug.no_fatal.%s prevents the reboot", why, def.Name)
	case err == nil && now.Sub(time.Unix(last, 0)).Abs() < fatalRebootGap:
		s.log.Errorf("%s; the system has already rebooted for such a failure within a day", why)
	default:
		sc := new(script)
		s.side = append(s.side, sc)
		s.beside(sc, func() error { s.set(lastFatalReboot, strconv.FormatInt(now.Unix(), 10)); return nil })
		sc.deadline = s.now() + actionsWait
		sc.then(func() { s.shutDown(shutdown.Request{Reboot: true, Target: def.Critical.Target, Failed: true}, why) })
	}
}
