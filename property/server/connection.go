package server

import (
	"bytes"
	"container/list"
	"errors"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property/internal/wire"
)

// connection is one client, from accept to reply.
type connection struct {
	fd int
	call

	// While the connection is in the lobby.
	partial         []byte
	deadline        time.Time
	inAll, withUser *list.Element
}

func (c *connection) held() bool { return c.inAll != nil }

func (c *connection) identify(labelled bool) error {
	cred, err := unix.GetsockoptUcred(c.fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return err
	}
	c.from = origin{pid: cred.Pid, uid: cred.Uid, gid: cred.Gid}
	if labelled {
		c.from.label, err = peerLabel(c.fd)
	}
	return err
}

// peerLabel asks again if the label is long. One with many categories can pass the 256 bytes that libraries allow.
func peerLabel(fd int) (string, error) {
	buf := make([]byte, 128)
	for {
		size := uint32(len(buf))
		_, _, errno := unix.RawSyscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_PEERSEC,
			uintptr(unsafe.Pointer(&buf[0])), uintptr(unsafe.Pointer(&size)), 0)
		switch {
		case errno == 0:
			return string(bytes.TrimRight(buf[:size], "\x00")), nil
		case !errors.Is(errno, unix.ERANGE) || int(size) <= len(buf):
			return "", errno
		}
		buf = make([]byte, size)
	}
}

// reply answers and hangs up. A new socket has room for any reply, so this cannot block.
func (c *connection) reply(code wire.Code, text string) {
	if c.Command != wire.SetV1 {
		var buf [4]byte
		_ = unix.Sendto(c.fd, wire.AppendReply(buf[:0], code, text), unix.MSG_NOSIGNAL|unix.MSG_DONTWAIT, nil) // the client may have left
	}
	unix.Close(c.fd)
}

// accept does not ask for the peer's address, which would cost an allocation.
func accept(socket int) (int, error) {
	fd, _, errno := unix.Syscall6(unix.SYS_ACCEPT4, uintptr(socket), 0, 0, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0, 0)
	if errno != 0 {
		return -1, errno
	}
	return int(fd), nil
}

func receive(fd int, buf []byte) (int, error) {
	n, err := unix.Read(fd, buf)
	return max(n, 0), err
}
