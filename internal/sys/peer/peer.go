// Package peer tells a server who is at the other end of a Unix socket, and keeps one user from crowding out the rest.
package peer

import (
	"bytes"
	"errors"
	"fmt"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Identity is what the kernel recorded of a client when it connected.
type Identity struct {
	PID      int32
	UID, GID uint32
	Label    string // empty without SELinux
}

// Audit returns the fields that name the client in a denial.
func (id Identity) Audit() string { return fmt.Sprintf("pid=%d uid=%d gid=%d", id.PID, id.UID, id.GID) }

// Identify asks about the client of a connected socket. Its label is asked for only if labelled is set.
func Identify(fd int, labelled bool) (Identity, error) {
	cred, err := unix.GetsockoptUcred(fd, unix.SOL_SOCKET, unix.SO_PEERCRED)
	if err != nil {
		return Identity{}, err
	}
	id := Identity{PID: cred.Pid, UID: cred.Uid, GID: cred.Gid}
	if labelled {
		id.Label, err = label(fd)
	}
	return id, err
}

// IdentifyConn is Identify for a connection of package net.
func IdentifyConn(conn syscall.Conn, labelled bool) (id Identity, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return Identity{}, err
	}
	closed := raw.Control(func(fd uintptr) { id, err = Identify(int(fd), labelled) })
	return id, errors.Join(closed, err)
}

// label reads a label of any length. The wrapper of x/sys stops at 256 bytes, which many categories exceed.
func label(fd int) (string, error) {
	size := uint32(128)
	for {
		buf := make([]byte, size)
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, uintptr(fd), unix.SOL_SOCKET, unix.SO_PEERSEC,
			uintptr(unsafe.Pointer(&buf[0])), uintptr(unsafe.Pointer(&size)), 0)
		if errno == 0 {
			return string(bytes.TrimRight(buf[:size], "\x00")), nil
		}
		// With ERANGE the kernel has said what size it needs.
		if errno != unix.ERANGE || int(size) <= len(buf) {
			return "", errno
		}
	}
}
