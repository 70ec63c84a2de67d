package supervisor

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/init/internal/service"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

const onRestart = "onrestart"

var errNoSuchCommand = errors.New("the command is not implemented")

// command runs those commands that need what the loop owns.
func (s *Supervisor) command(sc *script, name string, args []string) error {
	switch name {
	case "start", "stop", "restart", "enable", "exec_start":
		u, err := s.find(args[len(args)-1])
		if err != nil {
			return err
		}
		return logged(s.serviceCommand(sc, name, u, len(args) > 1))
	case "class_start", "class_stop", "class_reset", "class_restart":
		s.classCommand(sc, name, args[len(args)-1], len(args) > 1)
	case "trigger":
		return s.queue.Trigger(args[0], sc.cause)
	case "setprop":
		s.beside(sc, func() error { return s.setprop(args[0], args[1], sc.cause) })
	case "wait_for_prop":
		w := s.watch(args[0], args[1])
		if !w.seen.Load() {
			s.log.Infof("%s: waiting for property %s", sc.command.Pos, args[0])
		}
		sc.waitUntil(w.seen.Load, 0)
		sc.then(func() { s.unwatch(w) })
	case "load_persist_props":
		s.beside(sc, func() error { s.props.LoadPersist(); return nil })
	case "export":
		s.spawner.Export(args[0], args[1])
	case "load_exports":
		return s.loadExports(args[0])
	case "setrlimit":
		limit, err := rc.ParseRlimit(args[0], args[1], args[2])
		if err != nil {
			return err
		}
		return s.spawner.SetRlimit(limit)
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

// serviceCommand's errors are those of a start, which has logged them.
func (s *Supervisor) serviceCommand(sc *script, name string, u *unit, onlyIfRunning bool) error {
	switch name {
	case "stop":
		u.Stop()
	case "enable":
		return u.Enable()
	case "restart":
		if u.Alive() || !onlyIfRunning {
			return u.Restart(sc.trigger == onRestart)
		}
	case "exec_start":
		sc.waitUntil(func() bool { return u.State() == service.Stopped }, 0)
		return u.StartOnce()
	default:
		return u.Start()
	}
	return nil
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
			// A start that fails has logged why.
			switch {
			case u.removed:
			case name == "class_start":
				_ = u.StartClass()
			case name == "class_stop":
				u.Stop()
			case name == "class_reset":
				u.Reset()
			case !onlyEnabled || !u.Disabled():
				_ = u.Restart(sc.trigger == onRestart)
			}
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
	if sc.command.Name == "exec" {
		sc.waitUntil(func() bool { return !u.Alive() }, 0)
	}
	return logged(u.Start())
}

// runTool runs a program for mount_all, which is beside the loop, and returns its exit status.
func (s *Supervisor) runTool(argv []string) (int, error) {
	def := &rc.Service{Pos: textfile.Pos{File: "mount_all"}, Oneshot: true}
	for _, arg := range argv {
		def.Args = append(def.Args, strings.ReplaceAll(arg, "$", "$$"))
	}
	var u *unit
	ended := make(chan struct{})
	err := ask(s, func() error {
		u = s.newUnit(def)
		u.ended = ended
		return u.Start()
	})
	if err != nil {
		return 0, err
	}
	if <-ended; !u.status.Exited() {
		return 0, fmt.Errorf("%s %s", argv[0], describeExit(u.status))
	}
	return u.status.ExitStatus(), nil
}

// loadExports applies a file of "export NAME VALUE" lines, or none of it.
func (s *Supervisor) loadExports(path string) error {
	file, err := textfile.ReadTrusted(path)
	if err != nil {
		return err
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
		return err
	}
	for _, words := range exports {
		s.spawner.Export(words[1], words[2])
	}
	return nil
}

// setcon can only confirm: the kernel does not let a process with several threads change its domain.
func (s *Supervisor) setcon(context string) error {
	if !s.config.SELinux {
		return nil
	}
	own, err := s.spawner.Domain()
	if err == nil && own != context {
		return fmt.Errorf("init runs in %s and cannot change to %s", own, context)
	}
	return err
}
