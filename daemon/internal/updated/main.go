// Package updated is the daemon that writes updates and chooses the slot to boot, and the command that talks to it.
package updated

import (
	"context"
	"errors"
	"net"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/property"
)

// Daemon is the service updated.
var Daemon = command.Command{Run: runDaemon, Help: `
usage: updated

The service behind the command update. It confirms the running slot once the boot has completed.`}

func runDaemon(args []string) error {
	if len(args) > 0 {
		return command.UsageError("it takes no arguments")
	}
	// updated.rc says why it is this signal.
	stop := make(chan os.Signal, 1)
	signal.Notify(stop, syscall.SIGWINCH)
	fd, err := strconv.Atoi(os.Getenv("ANDROID_SOCKET_" + service))
	if err != nil {
		return errors.New("init starts this daemon, and gives it the socket " + socketPath)
	}
	listener, err := net.FileListener(os.NewFile(uintptr(fd), socketPath))
	if err != nil {
		return err
	}
	data, err := os.ReadFile(bootdisk.IdentityPath)
	if err != nil {
		return err
	}
	s := &server{log: klog.Kernel(service), override: layout.Override, get: getProperty, set: setProperty}
	s.identity, err = bootdisk.ParseIdentity(data)
	if err != nil {
		return err
	}
	variant, _ := os.ReadFile(layout.Variant) // without the file, it is the user variant
	s.debug = layout.IsDebug(variant)
	for _, slot := range []bootdisk.Slot{bootdisk.A, bootdisk.B} {
		if getProperty("ro.boot.slot_suffix") == slot.Suffix() {
			s.slots = &slots{disk: bootedDisk{}, running: slot, release: s.identity.Release}
			s.watchBoot()
		}
	}
	go func() {
		<-stop
		listener.Close()
	}()
	if err := s.serve(listener); !errors.Is(err, net.ErrClosed) {
		return err
	}
	return nil
}

func getProperty(name string) string {
	value, _ := property.Get(name) // empty if it is unset
	return value
}

func setProperty(name, value string) error { return property.Set(context.Background(), name, value) }
