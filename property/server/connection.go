package server

import (
	"bytes"
	"container/list"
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
	var cred unix.Ucred
	if _, err := socketOption(c.fd, unix.SO_PEERCRED, unsafe.Pointer(&cred), unix.SizeofUcred); err != nil {
		return err
	}
	c.from = origin{pid: cred.Pid, uid: cred.Uid, gid: cred.Gid}
	if !labelled {
		return nil
	}
	// A label with many categories can be of any length.
	for buf := make([]byte, 128); ; {
		size, err := socketOption(c.fd, unix.SO_PEERSEC, unsafe.Pointer(&buf[0]), len(buf))
		if size <= len(buf) {
			c.from.label = string(bytes.TrimRight(buf[:size], "\x00"))
			return err
		}
		buf = make([]byte, size)
	}
}

// reply answers and hangs up. A new socket has room for any reply, so this cannot block.
func (c *connection) reply(code wire.Code, text string) {
	if c.Command != wire.SetV1 {
		var buf [4]byte
		send(c.fd, wire.AppendReply(buf[:0], code, text))
	}
	hangUp(c.fd)
}
