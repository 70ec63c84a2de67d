// Package shutdown is the only way in which PID 1 ends: on request, after a panic, and never by a signal.
package shutdown

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// How long each step may take.
const (
	termWait    = 2 * time.Second
	killWait    = 3 * time.Second
	unmountWait = time.Minute
	syncWait    = time.Minute

	oneUnmountWait = 10 * time.Second
)

// Request says how the system ends.
type Request struct {
	Reboot bool
	// Target is what the kernel passes to the firmware, such as "bootloader".
	Target string
	// Failed gives a container the exit status 1.
	Failed bool
}

// Parse reads a value of sys.powerctl.
func Parse(value string) (Request, error) {
	switch verb, target, _ := strings.Cut(value, ","); verb {
	case "shutdown":
		return Request{}, nil
	case "reboot":
		return Request{Reboot: true, Target: target}, nil
	}
	return Request{}, errors.New("a power request is shutdown[,REASON] or reboot[,TARGET]")
}

func (r Request) String() string {
	switch {
	case !r.Reboot:
		return "powering off"
	case r.Target == "":
		return "rebooting"
	}
	return fmt.Sprintf("rebooting into %q", r.Target)
}

var finishing atomic.Bool

// Finishing reports whether Finish has been called. From then on nobody else may start or reap a process.
func Finishing() bool { return finishing.Load() }

// Finish ends every process, unmounts and syncs, and then reboots or powers off. A container exits instead,
// leaving its filesystems, which are the host's, alone. Finish does not return.
func Finish(r Request) {
	if os.Getpid() != 1 {
		panic("shutdown: only PID 1 may end the system")
	}
	if finishing.Swap(true) {
		sleepForEver()
	}
	stopFeeding := takeOverWatchdog()
	if !endAll(unix.SIGTERM, termWait) && !endAll(unix.SIGKILL, killWait) {
		log.Warnf("some processes outlived SIGKILL")
	}
	if container {
		log.Infof("%s: the container exits", r)
		log.Flush()
		if r.Failed {
			os.Exit(1)
		}
		os.Exit(0)
	}
	within(unmountWait, "unmounting", unmountAll)
	within(syncWait, "sync", unix.Sync)
	log.Infof("%s", r)
	log.Flush()
	stopFeeding()
	log.Errorf("%s failed: %v; the disks are synced and the power can be cut", r, reboot(r))
	sleepForEver()
}

// endAll signals every other process, and reports whether all children were gone in time.
func endAll(sig unix.Signal, limit time.Duration) bool {
	_ = unix.Kill(-1, sig) // fails if there is nobody left
	_ = unix.Kill(-1, unix.SIGCONT)
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); {
		if pid, err := unix.Wait4(-1, nil, unix.WNOHANG, nil); errors.Is(err, unix.ECHILD) {
			return true
		} else if pid <= 0 {
			time.Sleep(time.Millisecond)
		}
	}
	return false
}

// within gives up on a step that hangs, as one does on a dead disk or server.
func within(limit time.Duration, name string, step func()) {
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer func() { report(recover()) }()
		step()
	}()
	select {
	case <-done:
	case <-time.After(limit):
		log.Errorf("%s did not finish in %s", name, limit)
	}
}

func reboot(r Request) error {
	if !r.Reboot {
		return unix.Reboot(unix.LINUX_REBOOT_CMD_POWER_OFF)
	}
	if r.Target == "" {
		return unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART)
	}
	target := append([]byte(r.Target), 0)
	_, _, errno := unix.Syscall6(unix.SYS_REBOOT, unix.LINUX_REBOOT_MAGIC1, unix.LINUX_REBOOT_MAGIC2,
		unix.LINUX_REBOOT_CMD_RESTART2, uintptr(unsafe.Pointer(&target[0])), 0, 0)
	return errno
}

// sleepForEver keeps a timer pending, or the runtime would report a deadlock and exit.
func sleepForEver() {
	for {
		time.Sleep(time.Hour)
	}
}
