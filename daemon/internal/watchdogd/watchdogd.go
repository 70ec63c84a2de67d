// Package watchdogd feeds the hardware watchdog for as long as the system is well.
package watchdogd

import (
	"context"
	"fmt"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/klog"
)

const device = "/dev/watchdog"

// Run arms the watchdog and feeds it every interval seconds, but only after healthy has returned nil
// in the time it is given. The machine resets margin seconds after a missed feed. When ctx ends,
// the watchdog is disarmed; if the process dies in any other way, it is not.
// The process must exit once Run returns.
func Run(ctx context.Context, log *klog.Logger, interval, margin int, healthy func(time.Duration) error) error {
	watchdog, err := os.OpenFile(device, os.O_WRONLY, 0)
	if err != nil {
		return fmt.Errorf("%w (is its driver loaded, and is nothing else feeding it?)", err)
	}
	defer watchdog.Close()
	refused := unix.IoctlSetPointerInt(int(watchdog.Fd()), unix.WDIOC_SETTIMEOUT, interval+margin)
	timeout := interval + margin
	if actual, err := unix.IoctlGetUint32(int(watchdog.Fd()), unix.WDIOC_GETTIMEOUT); err == nil && actual > 0 {
		timeout = int(actual)
	}
	period := time.Duration(interval) * time.Second
	if timeout < interval+margin {
		period = period / time.Duration(interval+margin) * time.Duration(timeout)
	}
	if refused != nil {
		log.Warnf("the watchdog does not take a timeout of %d s: %v", interval+margin, refused)
	}
	log.Infof("feeding %s every %v; its timeout is %d s", device, period, timeout)

	// healthy is called in a goroutine of its own, so that a slow answer cannot delay the disarming.
	answered := make(chan struct{})
	go func() {
		for tick := time.Tick(period); ; <-tick {
			// Giving up halfway to the reset leaves time to log the reason.
			if err := healthy((time.Duration(timeout)*time.Second - period) / 2); err != nil {
				log.Errorf("not feeding the watchdog: %v", err)
			} else {
				answered <- struct{}{}
			}
		}
	}()
	for {
		select {
		case <-answered:
			if _, err := watchdog.Write([]byte{0}); err != nil {
				return err
			}
		case <-ctx.Done():
			_, err := watchdog.WriteString("V") // the kernel's "magic close"
			log.Infof("disarming the watchdog")
			return err
		}
	}
}
