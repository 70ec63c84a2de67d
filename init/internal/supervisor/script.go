package supervisor

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"time"

	"github.com/seinit/seinit/init/internal/action"
	"github.com/seinit/seinit/init/internal/builtin"
	"github.com/seinit/seinit/init/internal/confine"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/proto/initctl"
)

// A script is a list of commands that run one after another. It can wait without holding up the loop.
type script struct {
	action   *rc.Action // nil for onrestart commands and init's own steps
	trigger  string
	cause    *action.Event
	commands []rc.Command // still to run

	// The command under way.
	command  rc.Command
	span     *span
	steps    []func()    // what is left of it, one a turn
	until    func() bool // if set, nothing goes on before it holds or the deadline has come
	deadline time.Duration
}

func (sc *script) then(step func()) { sc.steps = append(sc.steps, step) }

// waitUntil tests done on each turn of the loop. A deadline of 0 is none.
func (sc *script) waitUntil(done func() bool, deadline time.Duration) {
	sc.until, sc.deadline = done, deadline
}

func (sc *script) finished() bool {
	return sc.until == nil && len(sc.steps) == 0 && len(sc.commands) == 0
}

// step gives each script one turn, and reports whether any got further.
func (s *Supervisor) step() (progress bool) {
	for _, sc := range slices.Clone(s.side) {
		progress = s.advance(sc) || progress
	}
	s.side = slices.DeleteFunc(s.side, (*script).finished)
	if s.main == nil || s.main.finished() {
		work, ok := s.queue.Next()
		switch {
		case !ok:
			progress = progress || s.main != nil
			s.main = nil
			s.timeline.closed = s.timeline.closed || s.bootCompleted.Load()
			return progress
		case work.Step != nil:
			s.main = &script{steps: []func(){work.Step}}
		default:
			a := work.Action
			s.main = &script{action: a, trigger: a.Trigger(), cause: work.Event, commands: a.Commands}
			s.log.Debugf("processing action (%s) from %s", s.main.trigger, a.Pos)
		}
	}
	return s.advance(s.main) || progress
}

func (s *Supervisor) advance(sc *script) bool {
	switch {
	case sc.until != nil:
		if !sc.until() && (sc.deadline == 0 || s.now() < sc.deadline) {
			return false
		}
		sc.until = nil
	case len(sc.steps) > 0:
		step := sc.steps[0]
		sc.steps = sc.steps[1:]
		step()
	case len(sc.commands) > 0:
		sc.command, sc.commands = sc.commands[0], sc.commands[1:]
		if sc == s.main {
			sc.span = s.timeline.add(initctl.Span{
				Kind:    initctl.Command,
				Name:    describe(sc.command),
				Trigger: sc.trigger,
				Where:   sc.command.Pos.String(),
			}, s.now())
		}
		s.logFailure(sc.command, s.run(sc))
	}
	if sc.until == nil && len(sc.steps) == 0 {
		sc.span.end(s.now())
	}
	return true
}

func (s *Supervisor) run(sc *script) error {
	name := sc.command.Name
	if name == "exec" || name == "exec_background" {
		return s.exec(sc) // its program's arguments are expanded at the start, like a service's
	}
	args, err := rc.ExpandAll(sc.command.Args, s.props.Get)
	if err != nil {
		return err
	}
	if !builtin.Has(name) {
		return s.command(sc, name, args)
	}
	s.inBackground(sc, func() error { return s.sys.Builtin(name, args) })
	if name == "mount_all" && !slices.Contains(args, "--early") {
		sc.then(func() { s.logFailure(sc.command, s.queue.Trigger(rc.Mounted, sc.cause)) })
	}
	return nil
}

// inBackground runs work in another goroutine, while the script waits and the loop goes on.
func (s *Supervisor) inBackground(sc *script, work func() error) {
	command, done := sc.command, false
	sc.waitUntil(func() bool { return done }, 0)
	s.sys.Go(func() {
		s.logFailure(command, work())
		s.post(func() { done = true })
	})
}

// logFailure logs the error of a command, if there is one.
func (s *Supervisor) logFailure(c rc.Command, err error) {
	pathErr, ok := err.(*fs.PathError) //nolint:errorlint // only the outermost error repeats the name
	if ok && pathErr.Op == c.Name {
		err = fmt.Errorf("%s: %w", pathErr.Path, pathErr.Err)
	}
	switch {
	case err == nil:
	case errors.Is(err, confine.ErrShared):
		s.log.Infof("%s: note: %s: %v", c.Pos, c.Name, err)
	default:
		for line := range strings.Lines(err.Error()) {
			s.log.Errorf("%s: error: %s: %s", c.Pos, c.Name, strings.TrimSpace(line))
		}
	}
}

// describe leaves out the arguments that are values, which may be secret.
func describe(c rc.Command) string {
	args := c.Args
	if slices.Contains([]string{"setprop", "write", "export", "wait_for_prop"}, c.Name) {
		args = args[:1]
	}
	return strings.Join(append([]string{c.Name}, args...), " ")
}
