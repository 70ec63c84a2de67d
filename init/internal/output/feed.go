package output

import (
	"bytes"
	"os"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/proto/logfeed"
)

const (
	// feedLimit bounds the memory of the messages that wait for logd.
	feedLimit = 2 << 20
	// messageCost is about what a message takes apart from its data.
	messageCost = 96
)

// Feed queues messages for logd. Only Run waits for logd; the other methods never block.
type Feed struct {
	mu      sync.Mutex
	changed *sync.Cond
	queue   []*logfeed.Message
	total   int                         // the cost of the queue
	used    map[string]int              // the same, by service
	lost    map[string]*logfeed.Message // by service: its last message in the queue, if that is of the kind Lost
	retry   bool
	onEmpty func()
}

// NewFeed returns an empty queue.
func NewFeed() *Feed {
	f := &Feed{used: map[string]int{}, lost: map[string]*logfeed.Message{}}
	f.changed = sync.NewCond(&f.mu)
	return f
}

// Add queues a copy of m, or counts it as lost. No service may hold more than is still free,
// so one that floods leaves room for the others.
func (f *Feed) Add(m logfeed.Message) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch lost := f.lost[m.Service]; {
	case f.used[m.Service]+cost(&m) <= feedLimit-f.total:
		m.Data = bytes.Clone(m.Data)
		delete(f.lost, m.Service)
	case lost != nil:
		lost.Bytes += int64(len(m.Data))
		return
	default:
		m.Kind, m.Bytes, m.Data = logfeed.Lost, int64(len(m.Data)), nil
		f.lost[m.Service] = &m
	}
	f.queue = append(f.queue, &m)
	f.used[m.Service] += cost(&m)
	f.total += cost(&m)
	f.changed.Signal()
}

func cost(m *logfeed.Message) int { return messageCost + len(m.Data) }

// Reconnect says that logd has been started.
func (f *Feed) Reconnect() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.retry = true
	f.changed.Signal()
}

// WhenEmpty has Run call done, once, when it has sent everything. done must not block.
func (f *Feed) WhenEmpty(done func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.onEmpty = done
	f.changed.Signal()
}

// Run sends the messages to the socket at path. It never returns.
func (f *Feed) Run(path string) {
	var socket *os.File // a write to nil fails
	for {
		packet := f.next().Encode()
		for {
			if _, err := socket.Write(packet); err == nil {
				break
			}
			socket.Close()
			f.awaitLogd()
			socket = dial(path)
		}
	}
}

// next takes the first message out of the queue, and waits for one if need be.
func (f *Feed) next() *logfeed.Message {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.queue) == 0 {
		if f.onEmpty != nil {
			f.onEmpty()
			f.onEmpty = nil
		}
		f.changed.Wait()
	}
	m := f.queue[0]
	f.queue[0], f.queue = nil, f.queue[1:]
	f.used[m.Service] -= cost(m)
	f.total -= cost(m)
	if f.lost[m.Service] == m {
		delete(f.lost, m.Service)
	}
	return m
}

func (f *Feed) awaitLogd() {
	f.mu.Lock()
	defer f.mu.Unlock()
	for !f.retry {
		f.changed.Wait()
	}
	f.retry = false
}

// dial returns nil if nobody listens.
func dial(path string) *os.File {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_SEQPACKET|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	if err != nil {
		return nil
	}
	if err := unix.Connect(fd, &unix.SockaddrUnix{Name: path}); err != nil {
		unix.Close(fd)
		return nil
	}
	return os.NewFile(uintptr(fd), path)
}
