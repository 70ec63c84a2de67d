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

// lobby holds those clients. When it is full, room is made at the cost of the user who takes up the most,
// oldest connection first, so that a newcomer is never turned away.
type lobby struct {
	byFD     map[int]*connection
	all      list.List // oldest first, which is also the order of the deadlines
	users    map[uint32]*tenant
	bytes    int
	capacity int
}

type tenant struct {
	connections list.List
	bytes       int
}

func newLobby() lobby {
	capacity := maxSlow
	// Init needs descriptors for its services too.
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) == nil {
		capacity = int(min(limit.Cur/4, maxSlow))
	}
	return lobby{byFD: map[int]*connection{}, users: map[uint32]*tenant{}, capacity: capacity}
}

func (l *lobby) add(c *connection, data []byte) {
	user := l.users[c.from.uid]
	if user == nil {
		user = new(tenant)
		l.users[c.from.uid] = user
	}
	l.byFD[c.fd] = c
	c.inAll, c.withUser = l.all.PushBack(c), user.connections.PushBack(c)
	c.deadline = time.Now().Add(requestTimeout)
	l.extend(c, data)
}

// extend adds to what a client has sent, and returns all of it.
func (l *lobby) extend(c *connection, data []byte) []byte {
	c.partial = append(c.partial, data...)
	l.bytes += len(data)
	l.users[c.from.uid].bytes += len(data)
	return c.partial
}

func (l *lobby) remove(c *connection) {
	user := l.users[c.from.uid]
	l.bytes -= len(c.partial)
	user.bytes -= len(c.partial)
	l.all.Remove(c.inAll)
	if user.connections.Remove(c.withUser); user.connections.Len() == 0 {
		delete(l.users, c.from.uid)
	}
	delete(l.byFD, c.fd)
	c.partial, c.inAll, c.withUser = nil, nil, nil
}

func (l *lobby) overfull() bool { return l.all.Len() > l.capacity || l.bytes > maxSlowBytes }

func (l *lobby) oldest() *connection {
	if first := l.all.Front(); first != nil {
		return first.Value.(*connection)
	}
	return nil
}

// victim chooses the connection to end in a lobby that is not empty.
func (l *lobby) victim() *connection {
	weight := func(t *tenant) int {
		if l.bytes > maxSlowBytes {
			return t.bytes
		}
		return t.connections.Len()
	}
	heaviest := l.users[l.oldest().from.uid]
	for _, user := range l.users {
		if weight(user) > weight(heaviest) {
			heaviest = user
		}
	}
	return heaviest.connections.Front().Value.(*connection)
}
