package server

import (
	"container/list"
	"time"

	"golang.org/x/sys/unix"
)

// The limits on clients that have connected but not yet sent a whole request.
const (
	requestTimeout = 5 * time.Second
	maxSlow        = 1024
	maxSlowBytes   = 4 << 20
)

// pending holds those clients. When it is full, room is made at the cost of the user who takes up the most,
// oldest connection first, so that a newcomer is never turned away.
type pending struct {
	byFD     map[int]*connection
	all      list.List // oldest first, which is also the order of the deadlines
	users    map[uint32]*client
	bytes    int
	capacity int
}

// client is what one user has pending.
type client struct {
	connections list.List
	bytes       int
}

func newPending() pending {
	capacity := maxSlow
	// Init needs descriptors for its services too.
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		capacity = int(min(limit.Cur/4, maxSlow))
	}
	return pending{byFD: map[int]*connection{}, users: map[uint32]*client{}, capacity: capacity}
}

func (p *pending) add(c *connection, data []byte) {
	user := p.users[c.from.uid]
	if user == nil {
		user = new(client)
		p.users[c.from.uid] = user
	}
	p.byFD[c.fd] = c
	c.inAll, c.withUser = p.all.PushBack(c), user.connections.PushBack(c)
	c.deadline = time.Now().Add(requestTimeout)
	p.extend(c, data)
}

// extend adds to what a client has sent, and returns all of it.
func (p *pending) extend(c *connection, data []byte) []byte {
	c.partial = append(c.partial, data...)
	p.bytes += len(data)
	p.users[c.from.uid].bytes += len(data)
	return c.partial
}

func (p *pending) remove(c *connection) {
	user := p.users[c.from.uid]
	p.bytes -= len(c.partial)
	user.bytes -= len(c.partial)
	p.all.Remove(c.inAll)
	user.connections.Remove(c.withUser)
	if user.connections.Len() == 0 {
		delete(p.users, c.from.uid)
	}
	delete(p.byFD, c.fd)
	c.partial, c.inAll, c.withUser = nil, nil, nil
}

func (p *pending) overfull() bool { return p.all.Len() > p.capacity || p.bytes > maxSlowBytes }

func (p *pending) oldest() *connection {
	if first := p.all.Front(); first != nil {
		return first.Value.(*connection)
	}
	return nil
}

// victim chooses the connection to end in a set that is not empty.
func (p *pending) victim() *connection {
	weight := func(user *client) int {
		if p.bytes > maxSlowBytes {
			return user.bytes
		}
		return user.connections.Len()
	}
	heaviest := p.users[p.oldest().from.uid]
	for _, user := range p.users {
		if weight(user) > weight(heaviest) {
			heaviest = user
		}
	}
	return heaviest.connections.Front().Value.(*connection)
}
