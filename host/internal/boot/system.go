// Package boot builds a system, starts it in QEMU or a container, and sees it through to its end.
package boot

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/seinit/seinit/host/internal/check"
	"github.com/seinit/seinit/host/internal/container"
	"github.com/seinit/seinit/host/internal/disk"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/qemu"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/link"
)

// Options says what to boot, where, and what to do with it.
type Options struct {
	System    image.Options
	Image     string // a file from 'seinit image', to boot in place of System
	Container bool
	Append    string
	Data      string
	Name      string
	ADBPort   uint16 // of 127.0.0.1, for the adb that has System.ADBKey; 0 for none

	// For QEMU only.
	Kernel, ModuleDir string
	Accel             string // "kvm", "tcg", or empty for the best
	CPUs, MemoryMiB   int    // 0 for the default
	Network           bool
	Forwards          []qemu.Forward
	QEMUArgs          []string
	SecureBoot        string // for a disk: SecureBootOn, SecureBootOff, or the file of the certificate to trust

	Script     []byte // nil to give the user a shell
	Console    bool   // give the user the serial console instead
	ConsoleLog string
	Timeout    time.Duration

	// Built, if set, is shown the image before the system starts.
	Built func(*image.Image) error
	// Alongside, if set, runs from the end of the boot until its context ends, just before the shutdown.
	Alongside func(context.Context, remote.Dial)
	// Drive, if set, is called to run Script, in place of running it on seinit's own output. The shutdown follows.
	Drive func(context.Context, remote.Dial, remote.Command) (status int, err error)
	// ConsoleLine, if set, is shown each line of the console of a system that has a Script.
	ConsoleLine func(string)
	// Denial, if set, is shown each denial from the end of the boot until the power is off, in place of the user.
	// They come by the console, which outlasts the link.
	Denial func(line string)
}

// machine is a virtual machine or a container.
type machine interface {
	ServeLink(func(io.ReadWriteCloser))
	Kill()
	Wait() error
}

// system is a machine that has been started.
type system struct {
	Options
	machine machine
	hub     *remote.Hub
	dial    remote.Dial
	console *console
	name    string
	hints   []string      // what the kernel is known to lack
	dhcp    bool          // networkd is asked to set up the network
	isDisk  bool          // Image boots through its own boot loader
	trials  time.Duration // how long that may take to give up on a new slot

	failures atomic.Int32 // how often a disk has failed
	booted   atomic.Bool
	killNow  chan struct{}
	ended    chan struct{}
	mu       sync.Mutex
	fatal    string // what the console or we gave as the reason for the end
	exitErr  error
	closers  []func()
	keyboard io.Reader
}

func (s *system) start(ctx context.Context) error {
	listener, err := remote.Listen(s.Name)
	if err != nil {
		return err
	}
	s.name = listener.Name
	s.closers = append(s.closers, listener.Close)
	s.console.fatal, s.console.denial = s.noticeFatal, s.Denial
	s.isDisk = IsDisk(s.Image)
	if s.ADBPort != 0 {
		if err := s.openADBPort(ctx); err != nil {
			return err
		}
	}
	if s.Container {
		err = s.startContainer(ctx)
	} else {
		err = s.startQEMU(ctx)
	}
	if err != nil {
		return err
	}
	go s.machine.ServeLink(s.hub.Serve)
	go listener.Serve(s.dial)
	go func() {
		select {
		case <-s.killNow:
			s.machine.Kill()
		case <-s.ended:
		}
	}()
	go func() {
		s.exitErr = s.machine.Wait()
		s.hub.Close()
		close(s.ended)
	}()
	return nil
}

func (s *system) build(ctx context.Context) (*image.Image, error) {
	o := check.Options{Container: s.Container, Cmdline: s.Append}
	if s.Script == nil { // standard error is the script's
		o.Warnings = s.System.Progress
	}
	im, err := check.Build(ctx, s.System, o)
	if err != nil {
		return nil, err
	}
	if s.ADBPort != 0 && !s.Container {
		policy, _ := im.Open("/" + layout.Policy)
		if err := checkPolicyForADB(policy.Data); err != nil {
			return nil, err
		}
	}
	im.Module.Announce(s.System.Progress, "the policy")
	if s.Built != nil {
		return im, s.Built(im)
	}
	return im, nil
}

// keep closes f when the system has ended.
func (s *system) keep(f *os.File, err error) (*os.File, error) {
	if err == nil {
		s.closers = append(s.closers, func() { f.Close() })
	}
	return f, err
}

// openLog comes last before a start, so that a boot that is refused leaves the log of the one before.
func (s *system) openLog() error {
	if s.ConsoleLog == "" {
		return nil
	}
	log, err := s.keep(os.Create(s.ConsoleLog))
	if err != nil {
		return fmt.Errorf("--console-log: %w", err)
	}
	s.console.raw = append(s.console.raw, log)
	return nil
}

func (s *system) startContainer(ctx context.Context) (err error) {
	if !s.System.Arch.Native() {
		return fmt.Errorf("a container runs on this machine's processor, so it cannot be for %s", s.System.Arch.Name)
	}
	if err := container.Check(); err != nil {
		return err
	}
	config := container.Config{Args: splitArguments(s.Append), Log: s.console}
	config.Image, err = s.build(ctx)
	if err != nil {
		return err
	}
	if s.Data != "" {
		config.Data, err = s.keep(disk.OpenFolder(ctx, s.Data))
		if err != nil {
			return err
		}
	}
	if err := s.openLog(); err != nil {
		return err
	}
	s.machine, err = container.Start(config)
	return err
}

// splitArguments splits as the kernel does, and leaves the quotes for init to remove.
func splitArguments(line string) []string {
	quoted := false
	return strings.FieldsFunc(line, func(r rune) bool {
		quoted = quoted != (r == '"')
		return !quoted && (r == ' ' || r == '\t' || r == '\n')
	})
}

// noticeFatal ends a system that has said it cannot go on, after a moment for the rest of its message.
func (s *system) noticeFatal(reason string) {
	if reason == noPortReason && s.Console || s.mayFallBack(reason) {
		return
	}
	if s.recordReason(reason) {
		time.AfterFunc(time.Second, func() { close(s.killNow) })
	}
}

// recordReason records why the system is ending, unless that is known already.
func (s *system) recordReason(reason string) (first bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.fatal != "" {
		return false
	}
	s.fatal = reason
	return true
}

const cutReason = "the power was cut"

func (s *system) cutPower() {
	s.recordReason(cutReason)
	s.machine.Kill()
	<-s.ended
}

// failure says what went wrong with a system that has ended, or returns nil if it shut down in order.
func (s *system) failure() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch s.fatal {
	case "":
		return s.exitErr
	case cutReason, haltedReason:
		return nil
	case noPortReason:
		return errors.New(s.fatal + ": " + s.linkAdvice())
	}
	return errors.New(s.fatal)
}

var (
	errStuck         = errors.New("the system did not shut down in time, so its power was cut")
	errButtonIgnored = errors.New("the system did not shut down in time after a press of its power button, " +
		"so its power was cut")
)

// shutDown ends the system in order, and by force when ctx ends.
func (s *system) shutDown(ctx context.Context) error {
	switch m := s.machine.(type) {
	case *container.Container:
		m.Terminate()
	case *qemu.Machine:
		if !s.hub.Up() {
			return s.pressPowerButton(ctx, m)
		}
		s.askAdbdToPowerOff(ctx, m)
	}
	select {
	case <-s.ended:
		return s.failure()
	case <-ctx.Done():
		s.cutPower()
		return errStuck
	}
}

func (s *system) askAdbdToPowerOff(ctx context.Context, m *qemu.Machine) {
	_, err := s.dial.Run(ctx, remote.Command{Request: link.Request{PowerOff: true}})
	if err == nil || errors.Is(err, remote.ErrLost) || ctx.Err() != nil {
		return
	}
	// Init refuses while it is shutting down anyway, and so may the policy; then adbd has synced the disks.
	m.PressPowerButton()
	select {
	case <-s.ended:
	case <-ctx.Done():
	case <-time.After(10 * time.Second):
	}
	s.cutPower()
}

// pressPowerButton is for a system without adbd. It presses again and again, since that may still be booting.
func (s *system) pressPowerButton(ctx context.Context, m *qemu.Machine) error {
	for {
		m.PressPowerButton()
		select {
		case <-s.ended:
			return s.failure()
		case <-ctx.Done():
			s.cutPower()
			return errButtonIgnored
		case <-time.After(time.Second):
		}
	}
}
