package boot

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/proto/link"
)

// The statuses that are not a script's own.
const (
	StatusTimeout     = 124
	StatusDown        = 125
	StatusInterrupted = 130
)

// How long a system may take when the user has set no timeout.
const (
	bootLimit      = 2 * time.Minute
	shutdownLimit  = 2 * time.Minute
	interruptLimit = 15 * time.Second // for the shutdown after a signal has interrupted a script
)

var (
	errTimeout = errors.New("timed out")
	errEscape  = errors.New("escape key")
)

// Run boots a system and stays until it has ended. It returns the status for seinit to exit
// with, and an error if there is something to say.
func Run(ctx context.Context, o Options) (int, error) {
	s := &system{
		Options: o, hub: remote.NewHub(), console: &console{}, killNow: make(chan struct{}), ended: make(chan struct{}),
	}
	s.dial = s.hub.Dial
	defer func() {
		for _, closer := range s.closers {
			closer()
		}
	}()
	run, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	keys := s.attachUser(func() { stop(errEscape) })

	if err := s.start(ctx); ctx.Err() != nil && err != nil {
		return StatusInterrupted, errors.New("interrupted")
	} else if err != nil {
		return s.failedStatus(), err
	}
	defer s.cutPower()
	if s.Timeout > 0 {
		defer time.AfterFunc(s.Timeout, func() { stop(errTimeout) }).Stop()
	}

	var once sync.Once
	var alongside sync.WaitGroup
	working, stopWork := context.WithCancel(run)
	started := func() {
		s.booted.Store(true)
		s.endAtReboot()
		if s.Alongside != nil {
			once.Do(func() { alongside.Go(func() { s.Alongside(working, s.dial) }) })
		}
	}
	if s.Timeout == 0 && s.Script != nil {
		limit := bootLimit + s.trials
		defer time.AfterFunc(limit, func() {
			if !s.booted.Load() {
				stop(fmt.Errorf("the boot did not complete within %v (--timeout allows more)", limit))
			}
		}).Stop()
	}
	var status int
	var err error
	switch {
	case s.Script != nil:
		status, err = s.runScript(run, started)
	case s.Console:
		err = s.runConsole(run, started)
	default:
		status, err = s.runShell(run, keys, started)
	}
	stopWork()
	once.Do(func() {}) // a late call of started must not start Alongside any more
	alongside.Wait()
	return s.conclude(ctx, run, status, err)
}

// failedStatus is seinit's exit status for a system that has failed.
func (s *system) failedStatus() int {
	if s.Script == nil {
		return 1
	}
	return StatusDown
}

// conclude ends the system once its script, shell or console has returned status and err, and gives Run's result.
// A signal ends ctx. The timeout and the escape key end only run.
func (s *system) conclude(ctx, run context.Context, status int, err error) (int, error) {
	stage := "the system did not come up"
	if s.booted.Load() {
		stage = "the system went down"
	}
	if err == nil || errors.Is(err, remote.ErrLost) {
		finished := err == nil
		if finished {
			stage = "the shutdown failed"
		}
		err = s.finish(run, finished)
		switch {
		case err == nil && (finished || s.Script == nil && s.booted.Load()):
			return status, nil
		case err == nil && s.booted.Load():
			err = errors.New("it shut down or rebooted before the script had ended")
		case err == nil:
			err = errors.New("it shut down or rebooted before sys.boot_completed was set")
		}
	}
	switch cause := context.Cause(run); {
	case errors.Is(cause, errTimeout) && s.booted.Load():
		return StatusTimeout, s.explain(fmt.Errorf("timed out after %v", s.Timeout))
	case errors.Is(cause, errTimeout):
		return StatusTimeout, s.explain(fmt.Errorf("timed out after %v, before the boot had completed", s.Timeout))
	case errors.Is(cause, errEscape):
		return StatusInterrupted, errors.New(cutReason)
	case ctx.Err() != nil:
		return s.interrupt(ctx)
	}
	return s.failedStatus(), s.explain(fmt.Errorf("%s: %w", stage, err))
}

// finish waits for the system's end. If the work is done, it asks for that end first.
func (s *system) finish(ctx context.Context, done bool) error {
	ctx, cancel := context.WithTimeout(ctx, shutdownLimit)
	defer cancel()
	if done {
		return s.shutDown(ctx)
	}
	// The link goes when the system does, or when adbd alone has died and init restarts it.
	if _, err := s.dial(ctx); err == nil {
		return errors.Join(errors.New("adbd was restarted, which ends what it runs"), s.shutDown(ctx))
	}
	select {
	case <-s.ended:
		return s.failure()
	case <-ctx.Done():
		return errors.New("adbd has stopped, and has not come back")
	}
}

// interrupt shuts down in order on a signal. That is how a system with no script is meant to be stopped.
func (s *system) interrupt(ctx context.Context) (int, error) {
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer time.AfterFunc(interruptLimit, func() {
		if s.Script == nil {
			allowSlowShutdown(ctx)
		}
		cancel()
	}).Stop()
	err := s.shutDown(ctx)
	if s.Script != nil {
		return StatusInterrupted, errors.Join(errors.New("interrupted"), err)
	} else if err != nil {
		return 1, err
	}
	return 0, nil
}

// allowSlowShutdown gives services with a long stop_timeout the time to save, unless the user signals again.
func allowSlowShutdown(ctx context.Context) {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	fmt.Fprintln(os.Stderr, "seinit: the system has not shut down yet; another signal cuts the power")
	select {
	case <-ctx.Done():
	case <-time.After(shutdownLimit - interruptLimit):
	}
}

// explain ends the system, and adds what its console said to err.
func (s *system) explain(err error) error {
	s.cutPower()
	notes := []string{s.console.lastLines()}
	if !s.booted.Load() {
		notes = append(notes, s.hints...)
	}
	return fmt.Errorf("%w\n%s", err, strings.Join(notes, "\n"))
}

// attachUser decides, before the start, what the user sees of the console and where their keys go.
func (s *system) attachUser(escape func()) remote.Keys {
	if s.Script != nil {
		s.console.line = s.ConsoleLine
		return nil
	}
	lineEnd := "\r\n" // the terminal may be raw
	if !remote.OnTerminal() {
		escape, lineEnd = nil, "\n"
	}
	keys := remote.ReadKeys(remote.Stdin(), escape)
	if s.Console {
		s.keyboard, s.console.raw = keys.Until(s.ended), append(s.console.raw, os.Stdout)
	} else if s.ConsoleLog == "" || s.Container && !remote.OnTerminal() {
		s.console.line = func(line string) { fmt.Fprint(os.Stderr, line, lineEnd) }
	}
	return keys
}

// runScript follows a disk through the reboots that come before its script has started: that is how it falls back.
func (s *system) runScript(ctx context.Context, started func()) (int, error) {
	for {
		status, err := s.runScriptOnce(ctx, started)
		if !s.isDisk || s.booted.Load() || !errors.Is(err, remote.ErrLost) {
			return status, err
		}
		select {
		case <-s.ended:
			return 0, err
		default:
		}
	}
}

func (s *system) runScriptOnce(ctx context.Context, started func()) (int, error) {
	if err := s.afterBoot(ctx); err != nil {
		return 0, err
	}
	script := remote.Command{
		Request: link.Request{Script: s.Script, AfterBoot: true},
		Stdout:  os.Stdout, Stderr: os.Stderr, Started: started,
	}
	if s.Drive != nil {
		return s.Drive(ctx, s.dial, script)
	}
	return s.dial.Run(ctx, script)
}

// runShell gives the user a shell, and a new one after a reboot, until they leave it.
func (s *system) runShell(ctx context.Context, keys remote.Keys, started func()) (int, error) {
	if remote.OnTerminal() {
		fmt.Fprintf(os.Stderr, "seinit: booting %s. Leave the shell to power off; Ctrl-] cuts the power.\n", s.name)
	} else {
		fmt.Fprintf(os.Stderr, "seinit: booting %s\n", s.name)
	}
	defer time.AfterFunc(bootLimit/4, func() {
		if !s.booted.Load() {
			fmt.Fprintln(os.Stderr, "seinit: the boot has not completed yet; "+
				"'seinit shell --no-wait' or 'seinit boot --console' may show why")
		}
	}).Stop()
	for {
		status, err := s.runShellOnce(ctx, keys, started)
		if !errors.Is(err, remote.ErrLost) {
			return status, err
		}
		select {
		case <-s.ended:
			return 0, err
		default:
		}
	}
}

func (s *system) runShellOnce(ctx context.Context, keys remote.Keys, started func()) (int, error) {
	if err := s.afterBoot(ctx); err != nil {
		return 0, err
	}
	done := make(chan struct{})
	defer close(done)
	shell := remote.Command{
		Request: link.Request{AfterBoot: true}, Stdin: keys.Until(done),
		Stdout: os.Stdout, Stderr: os.Stderr, Started: started,
	}
	if remote.OnTerminal() {
		defer shell.UseTerminal()()
	}
	return s.dial.Run(ctx, shell)
}

// runConsole waits for the end of a system that may have no adbd.
func (s *system) runConsole(ctx context.Context, started func()) error {
	if remote.OnTerminal() {
		fmt.Fprintf(os.Stderr, "seinit: booting %s. Ctrl-] cuts the power.\n", s.name)
	}
	defer remote.MakeRaw()()
	s.booted.Store(true)
	for {
		_, err := s.dial.Run(ctx, remote.Command{Request: link.Request{Args: remote.ShellArgs(":"), AfterBoot: true}})
		rebooted := s.hub.Changed()
		if err == nil {
			err = s.afterBoot(ctx)
		}
		switch {
		case err == nil:
			started()
		case errors.Is(err, remote.ErrLost) && s.hub.Up():
			continue
		case !errors.Is(err, remote.ErrLost) && ctx.Err() == nil:
			fmt.Fprintf(os.Stderr, "seinit: %v\r\n", err) // the console may show why
		}
		select {
		case <-rebooted:
		case <-s.ended:
			return remote.ErrLost
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// afterBoot does what each boot needs from the host.
func (s *system) afterBoot(ctx context.Context) error {
	if err := s.setUp(ctx); err != nil || s.ADBPort == 0 {
		return err
	}
	return s.startADB(ctx)
}

// setUp sets up the network and the console, and looks at what a user's own kernel has made of the system.
func (s *system) setUp(ctx context.Context) error {
	var script string
	if s.Network {
		script += s.networkScript()
	}
	if s.Denial != nil {
		// The kernel logs a denial as a notice, which a quiet console leaves out.
		script += "read level _ </proc/sys/kernel/printk; [ $level -ge 6 ] || echo 6 >/proc/sys/kernel/printk\n"
	}
	if s.Kernel != "" {
		script += "grep -q selinuxfs /proc/filesystems ||\n" + warning("SELinux is off", kernel.SELinux) +
			"test -b /dev/vda ||\n" + warning("there is no disk for /data", kernel.Disk) +
			"grep -q ext4 /proc/filesystems ||\n" + warning("/data cannot be mounted", kernel.Ext4)
	}
	if script == "" {
		return nil
	}
	var said bytes.Buffer
	_, err := s.dial.Run(ctx, remote.Command{
		Request: link.Request{Args: remote.ShellArgs(script), AfterBoot: true}, Stdout: &said, Stderr: &said,
	})
	if err == nil {
		fmt.Fprint(os.Stderr, said.String())
	}
	return err
}

func warning(effect string, d kernel.Driver) string {
	return fmt.Sprintf("echo 'seinit: warning: %s: the kernel needs %s'\n", effect, d.Option)
}
