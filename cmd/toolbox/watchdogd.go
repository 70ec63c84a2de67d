package main

import (
	"context"
	"fmt"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/seinit/seinit/cmd/toolbox/internal/watchdog"
	"github.com/seinit/seinit/internal/initctl"
	"github.com/seinit/seinit/internal/klog"
)

func init() {
	applets["watchdogd"] = applet{help: `usage: watchdogd [INTERVAL [MARGIN]]

Feeds /dev/watchdog every INTERVAL seconds, but only while init's loop answers. MARGIN seconds
after a missed feed the machine resets. Both default to 10. SIGTERM disarms the watchdog.
Init starts it if the kernel has the argument androidboot.watchdog=1.`, run: runWatchdogd}
}

func runWatchdogd(args []string) error {
	const longest = 3600
	seconds := []int{10, 10}
	if len(args) > len(seconds) {
		return usageError("too many arguments")
	}
	for i, arg := range args {
		n, err := strconv.Atoi(arg)
		if err != nil || n < 1 || n > longest {
			return usageError(fmt.Sprintf("%q is not a number of seconds from 1 to %d", arg, longest))
		}
		seconds[i] = n
	}
	if err := requireMachine(); err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	return watchdog.Run(ctx, klog.Kernel("watchdogd"), seconds[0], seconds[1], initctl.Ping)
}
