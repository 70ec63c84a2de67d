package shutdown

import (
	"errors"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// WatchdogDevice is the watchdog that init takes over for the last steps of a shutdown.
const WatchdogDevice = "/dev/watchdog"

// feedInterval is shorter than the shortest timeout that a watchdog can have, one second.
const feedInterval = 250 * time.Millisecond

var watchdogFeeder atomic.Int32

// WatchdogFedBy names the process that feeds the watchdog, or with 0 none.
func WatchdogFedBy(pid int) { watchdogFeeder.Store(int32(pid)) }

// takeOverWatchdog kills the feeder, which leaves the watchdog armed, and feeds it until stop is called.
// Each later step of the shutdown has a deadline, so the watchdog is left to guard the kernel's own last steps.
func takeOverWatchdog() (stop func()) {
	pid := int(watchdogFeeder.Load())
	if pid == 0 {
		return func() {}
	}
	_ = unix.Kill(pid, unix.SIGKILL) // it may have just ended
	fd, err := openWatchdog()
	if err != nil {
		log.Errorf("cannot feed %s, which may now reset the machine: %v", WatchdogDevice, err)
		return func() {}
	}
	log.Infof("feeding %s until the end", WatchdogDevice)
	var stopped atomic.Bool
	go func() {
		// The device is never closed: the kernel would only complain that it is still armed.
		for ; !stopped.Load(); time.Sleep(feedInterval) {
			_, _ = unix.Write(fd, []byte{0}) // there is nothing else to try
		}
	}()
	return func() { stopped.Store(true) }
}

// openWatchdog waits for the feeder to let go of the device.
func openWatchdog() (fd int, err error) {
	for deadline := time.Now().Add(killWait); ; time.Sleep(time.Millisecond) {
		fd, err = unix.Open(WatchdogDevice, unix.O_WRONLY, 0)
		if !errors.Is(err, unix.EBUSY) || time.Now().After(deadline) {
			return fd, err
		}
	}
}
