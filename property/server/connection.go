package server

import (
	"container/list"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/peer"
	"github.com/seinit/seinit/property/internal/wire"
)

// connection is one client, from accept to reply.
type connection struct {
	fd int
	call

	// While the connection is pending.
	partial         []byte
	deadline        time.Time
	inAll, withUser *list.Element
}

func (c *connection) held() bool { return c.inAll != nil }

func (c *connection) identify(labelled bool) error {
	client, err := peer.Identify(c.fd, labelled)
	c.from = origin{pid: client.PID, uid: client.UID, gid: client.GID, label: client.Label}
	return err
}

// reply answers and hangs up. A new socket has room for any reply, so this cannot block.
func (c *connection) reply(code wire.Code, text string) {
	if c.Command != wire.SetV1 {
		var buf [4]byte
		// A client that has left cannot be told.
		_ = unix.Send(c.fd, wire.AppendReply(buf[:0], code, text), unix.MSG_NOSIGNAL)
	}
	unix.Close(c.fd)
}
