package logd

import (
	"fmt"
	"os"
	"os/signal"
	"unsafe"

	"golang.org/x/sys/unix"
)

// sigevent is the kernel's struct of that name. Its zero notify asks for a signal.
type sigevent struct {
	value         uintptr
	signo, notify int32
	_             [52]byte
}

// keepRunning has the kernel send SIGCONT every second, and returns those signals as a ticker.
// So SIGSTOP cannot pause logd for longer, and with it everyone who calls syslog().
func keepRunning() (<-chan os.Signal, error) {
	ticks := make(chan os.Signal, 1)
	signal.Notify(ticks, unix.SIGCONT)
	event := sigevent{signo: int32(unix.SIGCONT)}
	var timer int32
	_, _, errno := unix.Syscall(unix.SYS_TIMER_CREATE, unix.CLOCK_MONOTONIC,
		uintptr(unsafe.Pointer(&event)), uintptr(unsafe.Pointer(&timer)))
	if errno == 0 {
		period := unix.ItimerSpec{Interval: unix.Timespec{Sec: 1}, Value: unix.Timespec{Sec: 1}}
		_, _, errno = unix.Syscall6(unix.SYS_TIMER_SETTIME, uintptr(timer), 0,
			uintptr(unsafe.Pointer(&period)), 0, 0, 0)
	}
	if errno != 0 {
		return nil, fmt.Errorf("set a timer: %w", errno)
	}
	return ticks, nil
}
