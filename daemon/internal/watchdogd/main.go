package watchdogd

import (
	"context"
	"fmt"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/command"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
)

// Command is the program watchdogd.
var Command = command.Command{Run: run, Help: `
usage: watchdogd [INTERVAL [MARGIN]]

Feeds /dev/watchdog every INTERVAL seconds, but only while init's loop answers. MARGIN seconds
after a missed feed the machine resets. Both default to 10. SIGTERM disarms the watchdog.
Init starts it if the kernel has the argument androidboot.watchdog=1.`}

func run(args []string) error {
	const longest = 3600
	seconds := []int{10, 10}
	if len(args) > len(seconds) {
		return command.UsageError("too many arguments")
	}
	for i, arg := range args {
		n, err := strconv.Atoi(arg)
		if err != nil || n < 1 || n > longest {
			return command.UsageError(fmt.Sprintf("%q is not a number of seconds from 1 to %d", arg, longest))
		}
		seconds[i] = n
	}
	if err := machine.Require(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	return Run(ctx, klog.Kernel("watchdogd"), seconds[0], seconds[1], initctl.Ping)
}
