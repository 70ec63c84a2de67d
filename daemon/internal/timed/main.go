// Package timed keeps the clock from running backwards across boots, and sets it by NTP.
package timed

import (
	"context"
	"os/signal"
	"syscall"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
)

// Command is the program timed.
var Command = command.Command{Run: run, Help: `
usage: timed [restore]

Sets the clock from the NTP servers in persist.net.ntp, or else from those that DHCP names,
and saves it in /data/time. It reports in net.time.* properties. 'timed restore' moves a clock
that is behind the saved one forward, and exits. Init runs both if ro.timed.enable is 1.`}

func run(args []string) error {
	restoring := len(args) == 1 && args[0] == "restore"
	if len(args) > 0 && !restoring {
		return command.UsageError("the only argument is restore")
	}
	if err := machine.Require(); err != nil {
		return err
	}
	k := openKeeper(machine.OutputLog())
	if restoring {
		return k.restore()
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	return serve(ctx, k)
}
