// Package networkd gives network interfaces their addresses, from properties or by DHCP, and keeps resolv.conf.
package networkd

import (
	"context"
	"encoding/json"
	"os"
	"os/signal"
	"slices"
	"syscall"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
)

// Command is the program networkd.
var Command = command.Command{Run: run, Help: `
usage: networkd

Configures the interfaces that persist.net.interfaces lists, and reports in net.* properties.
Each uses DHCP, unless persist.net.if.NAME.address is set. Init starts it once there is a list.
Its DHCP client, udhcpc, runs it again with the name of an event, to pass on a lease.`}

func run(args []string) error {
	if len(args) == 1 && slices.Contains(eventKinds, eventKind(args[0])) {
		return json.NewEncoder(os.Stdout).Encode(eventFrom(eventKind(args[0]), os.Getenv))
	} else if len(args) > 0 {
		return command.UsageError("too many arguments")
	}
	if err := machine.Require(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	return serve(ctx, machine.OutputLog())
}
