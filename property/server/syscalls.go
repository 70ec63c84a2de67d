package server

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// These calls are made for every request. Those that return promptly are raw: telling the Go scheduler
// of one wakes its monitor thread, which costs more than the rest of a set.

// grace bounds a raw wait, which keeps other goroutines off one processor. It is the scheduler's own
// time slice; a timeout shorter than the kernel's tick would also cost a reprogramming of the timer.
const grace = 10 * time.Millisecond

func result(n, _ uintptr, errno unix.Errno) (int, error) {
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}

// accept blocks unless the socket was found ready: a connection stays queued even if its client leaves.
func accept(socket int, ready bool) (fd int, err error) {
	const flags = unix.SOCK_NONBLOCK | unix.SOCK_CLOEXEC
	if ready {
		return result(unix.RawSyscall6(unix.SYS_ACCEPT4, uintptr(socket), 0, 0, flags, 0, 0))
	}
	return result(unix.Syscall6(unix.SYS_ACCEPT4, uintptr(socket), 0, 0, flags, 0, 0))
}

// awaitEither reports whether one of two descriptors, of which one may be -1, can be read within the grace.
// It may give up sooner.
func awaitEither(a, b int) bool {
	fds := [...]unix.PollFd{{Fd: int32(a), Events: unix.POLLIN}, {Fd: int32(b), Events: unix.POLLIN}}
	timeout := unix.NsecToTimespec(int64(grace))
	n, _ := result(unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&fds)), uintptr(len(fds)), uintptr(unsafe.Pointer(&timeout)), 0, 0, 0))
	return n > 0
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
