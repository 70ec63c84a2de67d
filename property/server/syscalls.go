package server

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls are made for every request. Those that return promptly are raw: telling the Go scheduler
// of one wakes its monitor thread, which costs more than the rest of a set.

// grace is how long a new client has before it counts as slow. It is short because the wait is raw.
const grace = 5 * time.Millisecond

func result(n, _ uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

func accept(socket int) (fd int, err error) {
	return result(unix.Syscall6(unix.SYS_ACCEPT4, uintptr(socket), 0, 0, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0))
}

// awaitEither returns once one of two descriptors can be read, or after the grace, or sooner.
func awaitEither(a, b int) {
	fds := [...]unix.PollFd{{Fd: int32(a), Events: unix.POLLIN}, {Fd: int32(b), Events: unix.POLLIN}}
	timeout := unix.NsecToTimespec(int64(grace))
	_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fds)), uintptr(len(fds)), uintptr(unsafe.Pointer(&timeout)), 0, 0, 0)
}

// socketOption returns the size of the option, even if that is more than there is room for.
func socketOption(fd, option int, value unsafe.Pointer, room int) (int, error) {
	size := uint32(room)
	_, err := result(unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, uintptr(option), uintptr(value), uintptr(unsafe.Pointer(&size)), 0))
	return int(size), err
}

func receive(fd int, buf []byte) (int, error) {
	return result(unix.RawSyscall(unix.SYS_READ, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(buf))), uintptr(len(buf))))
}

// send has no result, since a client that has left cannot be told.
func send(fd int, data []byte) {
	_, _, _ = unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(data))), uintptr(len(data)), unix.MSG_NOSIGNAL, 0, 0)
}

func hangUp(fd int) { _, _, _ = unix.RawSyscall(unix.SYS_CLOSE, uintptr(fd), 0, 0) }
