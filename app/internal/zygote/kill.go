package zygote

import (
	"os"
	"runtime"

	"golang.org/x/sys/unix"
)

// killUser ends every process of a uid, those too that have left their launch's group. It gives one thread
// that uid and lets it signal all that it may: the kernel does that in one step, so no fork can escape.
func killUser(uid uint32) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	own := os.Geteuid()
	if setThreadUID(uintptr(uid)) != nil {
		return
	}
	defer setThreadUID(uintptr(own)) //nolint:errcheck // any thread may return to its saved uid
	// A thread that has kept the capability would end other users' processes.
	var sets [2]unix.CapUserData
	err := unix.Capget(&unix.CapUserHeader{Version: unix.LINUX_CAPABILITY_VERSION_3}, &sets[0])
	if err == nil && sets[0].Effective&(1<<unix.CAP_KILL) == 0 {
		_ = unix.Kill(-1, unix.SIGKILL) // there may be none
	}
}

// setThreadUID leaves the saved uid as it is. The wrapper of x/sys would change every thread.
func setThreadUID(uid uintptr) error {
	const unchanged = ^uintptr(0)
	trap := uintptr(unix.SYS_SETRESUID)
	if runtime.GOARCH == "arm" {
		const setresuid32 = 208
		trap = setresuid32
	}
	if _, _, errno := unix.RawSyscall(trap, uid, uid, unchanged); errno != 0 {
		return errno
	}
	return nil
}
