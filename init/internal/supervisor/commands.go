package supervisor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

const onRestart = "onrestart"

// launchWait is how long a command that starts a service waits for its launch, so that later commands find
// its sockets and its state.
const launchWait = 2 * time.Second

var errNoSuchCommand = errors.New("there is no such command")

// command runs those commands that need what the loop owns.
func (s *Supervisor) command(sc *script, name string, args []string) error {
	switch name {
	case "start", "stop", "restart", "enable", "exec_start":
		u, err := s.find(args[len(args)-1])
		if err != nil {
			return err
		}
		s.serviceCommand(sc, name, u, len(args) > 1)
	case "class_start", "class_stop", "class_reset", "class_restart":
		s.classCommand(sc, name, args[len(args)-1], len(args) > 1)
	case "trigger":
		return s.queue.Trigger(args[0], sc.cause)
	case "setprop":
		if u := s.byName[args[1]]; u != nil && strings.HasPrefix(args[0], "ctl.") {
			noteCause(sc, u)
		}
		s.inBackground(sc, func() error { return s.setprop(args[0], args[1], sc.cause) })
	case "wait_for_prop":
		w := s.watch(args[0], args[1])
		if !w.seen.Load() {
			s.log.Infof("%s: waiting for property %s", sc.command.Pos, args[0])
		}
		sc.waitUntil(w.seen.Load, 0)
		sc.then(func() { s.unwatch(w) })
	case "load_persist_props":
		s.inBackground(sc, func() error {
			s.props.LoadPersist()
			return nil
		})
	case "export":
		s.sys.Export(args[0], args[1])
	case "load_exports":
		s.loadExports(sc, args[0])
	case "setrlimit":
		limit, err := rc.ParseRlimit(args[0], args[1], args[2])
		if err != nil {
			return err
		}
		return s.sys.SetRlimit(limit)
	case "setcon":
		return s.setcon(args[0])
	case "powerctl":
		request, err := shutdown.Parse(args[0])
		if err == nil {
			s.shutDown(request, sc.command.Pos.String())
		}
		return err
	default:
		return errNoSuchCommand
	}
	return nil
}

func (s *Supervisor) serviceCommand(sc *script, name string, u *unit, onlyIfRunning bool) {
	noteCause(sc, u)
	switch name {
	case "stop":
		u.Stop()
	case "enable":
		u.Enable()
	case "restart":
		if u.Alive() || !onlyIfRunning {
			u.Restart(sc.trigger == onRestart)
		}
	case "exec_start":
		u.StartOnce()
		sc.waitUntil(func() bool { return u.State() == service.Stopped }, 0)
		return
	default:
		u.Start()
	}
	s.awaitLaunch(sc, u)
}

// noteCause marks the service's next start as a reaction if some service's change of state has led to the script.
func noteCause(sc *script, u *unit) {
	if sc.trigger == onRestart || sc.cause.FollowsProperty(statePrefix) {
		u.NoteReaction()
	}
}

// awaitLaunch has the script wait for the unit's launch, if one is under way. One that fails logs why.
func (s *Supervisor) awaitLaunch(sc *script, u *unit) {
	if u.State() == service.Launching {
		sc.waitUntil(func() bool { return u.State() != service.Launching }, u.run.began+launchWait)
	}
}

// classCommand handles one service a turn, so that a large class holds nothing else up.
func (s *Supervisor) classCommand(sc *script, name, class string, onlyEnabled bool) {
	if name == "class_start" && s.props.Get("persist.init.dont_start_class."+class) == "true" {
		s.log.Infof("persist.init.dont_start_class.%s keeps the class from starting", class)
		return
	}
	if name != "class_restart" {
		s.classes[class] = name == "class_start"
	}
	for _, u := range s.units {
		if !slices.Contains(u.Def.Classes, class) {
			continue
		}
		sc.then(func() {
			noteCause(sc, u)
			switch {
			case u.removed:
			case name == "class_start":
				u.StartClass()
			case name == "class_stop":
				u.Stop()
			case name == "class_reset":
				u.Reset()
			case !onlyEnabled || !u.Disabled():
				u.Restart(sc.trigger == onRestart)
			}
			s.awaitLaunch(sc, u)
		})
	}
}

func (s *Supervisor) exec(sc *script) error {
	args := slices.Clone(sc.command.Args)
	if i := slices.Index(args, "--"); i > 0 {
		credentials, err := rc.ExpandAll(args[:i], s.props.Get)
		if err != nil {
			return err
		}
		copy(args, credentials)
	}
	def, err := rc.Exec(sc.command.Pos, args)
	if err != nil {
		return err
	}
	u := s.newUnit(def)
	u.Start()
	if sc.command.Name == "exec" {
		sc.waitUntil(func() bool { return !u.Alive() }, 0)
	} else {
		s.awaitLaunch(sc, u)
	}
	return nil
}

// runTool runs a program for mount_all and returns its exit status. It blocks, so the loop must not call it.
func (s *Supervisor) runTool(argv []string) (int, error) {
	def := &rc.Service{Pos: textfile.Pos{File: "mount_all"}, Oneshot: true}
	for _, arg := range argv {
		def.Args = append(def.Args, strings.ReplaceAll(arg, "$", "$$"))
	}
	var status int
	err := await(s, func(reply func(error)) {
		u := s.newUnit(def)
		u.Start()
		r := u.run
		u.onStopped = func() {
			switch {
			case u.lastError != "":
				reply(fmt.Errorf("%s cannot start: %s", u, u.lastError))
			case !r.reaped || !r.status.Exited():
				reply(fmt.Errorf("%s %s", argv[0], cmp.Or(u.lastExit, "was not started")))
			default:
				status = r.status.ExitStatus()
				reply(nil)
			}
		}
	})
	return status, err
}

// loadExports applies a file of "export NAME VALUE" lines, or none of it.
func (s *Supervisor) loadExports(sc *script, path string) {
	var exports [][]string
	s.inBackground(sc, func() (err error) {
		exports, err = readExports(path)
		return err
	})
	sc.then(func() {
		for _, words := range exports {
			s.sys.Export(words[1], words[2])
		}
	})
}

func readExports(path string) ([][]string, error) {
	file, err := textfile.ReadTrusted(path)
	if err != nil {
		return nil, err
	}
	var problems textfile.Problems
	var exports [][]string
	for pos, words := range rc.Lines(file, &problems) {
		if len(words) != 3 || words[0] != "export" || words[1] == "" || strings.Contains(words[1], "=") {
			problems.Errorf(pos, "a line should read export NAME VALUE")
		}
		exports = append(exports, words)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return exports, nil
}

// setcon can only confirm: the kernel does not let a process with several threads change its domain.
func (s *Supervisor) setcon(context string) error {
	if s.config.SELinux && context != domain.Init {
		return fmt.Errorf("init runs in %s and cannot change to %s", domain.Init, context)
	}
	return nil
}
