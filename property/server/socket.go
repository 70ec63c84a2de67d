package server

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property/internal/wire"
)

// listener is the state of the goroutine that reads requests.
type listener struct {
	*Server
	socket, epoll int
	buf           []byte
	slow          pending
}

// Serve opens the socket and returns. Requests are served from then on.
func (s *Server) Serve() error {
	path := s.cfg.path(wire.Socket)
	l := &listener{Server: s, buf: make([]byte, wire.MaxRequest), slow: newPending()}
	if err := l.open(path); err != nil {
		return fmt.Errorf("open %s: %w", path, err)
	}
	s.cfg.Go(l.run)
	return nil
}

func (l *listener) open(path string) (err error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	l.socket, err = unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	err = l.cfg.create(path, fs.ModeSocket, func() error { return unix.Bind(l.socket, &unix.SockaddrUnix{Name: path}) })
	if err == nil {
		l.epoll, err = unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	}
	if err == nil {
		err = errors.Join(os.Chmod(path, 0o666), unix.Listen(l.socket, unix.SOMAXCONN), l.watch(l.socket))
	}
	if err != nil {
		unix.Close(l.socket)
	}
	return err
}

func (l *listener) watch(fd int) error {
	return unix.EpollCtl(l.epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(fd)})
}

// run makes as few system calls as it can while clients are prompt: epoll is for the slow ones.
func (l *listener) run() {
	var events [64]unix.EpollEvent
	for {
		// With one processor, whatever the last request made runnable would wait for the runtime
		// to notice that this goroutine is blocked in the kernel.
		if runtime.GOMAXPROCS(0) == 1 {
			runtime.Gosched()
		}
		timeout := l.expire()
		if timeout < 0 {
			l.accept()
			continue
		}
		n, err := unix.EpollWait(l.epoll, events[:], timeout)
		if err != nil && !errors.Is(err, unix.EINTR) {
			l.backOff("wait", err)
		}
		for _, event := range events[:max(n, 0)] {
			if fd := int(event.Fd); fd == l.socket {
				l.accept()
			} else if c := l.slow.byFD[fd]; c != nil {
				l.read(c, false)
			}
		}
	}
}

// backOff keeps a lasting failure from spinning the processor.
func (l *listener) backOff(op string, err error) {
	l.logLimited(&l.protocolLog, "%s: %v", op, err)
	time.Sleep(50 * time.Millisecond)
}

// expire ends the connections whose time is up, and returns the milliseconds until the next one's, or -1.
func (l *listener) expire() int {
	for c := l.slow.oldest(); c != nil; c = l.slow.oldest() {
		if left := time.Until(c.deadline); left > 0 {
			return int(left/time.Millisecond) + 1
		}
		l.read(c, true)
	}
	return -1
}

// accept blocks only if no connection is queued. One stays queued even if its client leaves.
func (l *listener) accept() {
	fd, _, err := unix.Accept4(l.socket, unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC)
	switch {
	case err == nil:
	case errors.Is(err, unix.EINTR):
		return
	case l.slow.oldest() != nil:
		l.read(l.slow.victim(), true) // out of descriptors or memory
		return
	default:
		l.backOff("accept", err)
		return
	}
	c := &connection{fd: fd}
	if err := c.identify(l.cfg.Access != nil); err != nil {
		c.Command = wire.SetV2
		l.finish(c, wire.Refuse(wire.PermissionDenied, "the caller cannot be identified: %v", err))
		return
	}
	if l.slow.oldest() == nil {
		// A client is often accepted before it has written. Wait for it while nobody else wants anything.
		const waitMillis = 10
		either := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}, {Fd: int32(l.socket), Events: unix.POLLIN}}
		_, _ = unix.Poll(either, waitMillis) // whatever ended the wait, read finds out
	}
	l.read(c, false)
}

// read takes in what a client has sent, and serves the request if it is whole.
// If it is not, the client may send more, unless last is set.
func (l *listener) read(c *connection, last bool) {
	n, err := unix.Read(c.fd, l.buf[:wire.MaxRequest-len(c.partial)])
	n = max(n, 0)
	ended := n == 0 && !errors.Is(err, unix.EAGAIN)
	data := l.buf[:n]
	if c.held() {
		data = l.slow.extend(c, data)
	}
	var refusal *wire.Refusal
	c.Request, refusal = wire.Parse(data)
	if refusal.Incomplete() && !ended && !last && l.hold(c, data) {
		for l.slow.overfull() {
			l.read(l.slow.victim(), true)
		}
		return
	}
	if c.held() {
		l.slow.remove(c)
		// Closing is not enough while a child that init is starting holds a copy of the descriptor.
		_ = unix.EpollCtl(l.epoll, unix.EPOLL_CTL_DEL, c.fd, nil)
	}
	if refusal != nil {
		l.logLimited(&l.protocolLog, "bad request from %s: %v", c.from, refusal)
		c.reply(refusal.Code, refusal.Reason)
		return
	}
	l.serve(c)
}

func (l *listener) hold(c *connection, data []byte) bool {
	if c.held() {
		return true
	}
	if err := l.watch(c.fd); err != nil {
		return false
	}
	l.slow.add(c, data)
	return true
}

func (s *Server) serve(c *connection) {
	s.deciding.RLock()
	defer s.deciding.RUnlock()
	if c.Command == wire.Explain {
		if text, refusal := s.explain(&c.call); refusal != nil {
			s.finish(c, refusal)
		} else {
			c.reply(wire.Success, text)
		}
	} else if refusal := s.decide(&c.call); refusal != nil {
		s.finish(c, refusal)
	} else {
		s.perform(&c.call, func(refusal *wire.Refusal) { s.finish(c, refusal) })
	}
}

// finish logs a refusal before it replies, so that the line is there by the time the client looks.
func (s *Server) finish(c *connection, refusal *wire.Refusal) {
	switch {
	case refusal == nil:
		c.reply(wire.Success, "")
		return
	case refusal.Code == wire.PermissionDenied:
		s.logLimited(&s.refusalLog, "permission denied uid:%d name:%s", c.from.uid, wire.Printable(c.Name))
	default:
		s.logLimited(&s.refusalLog, "refused uid:%d name:%s: %v", c.from.uid, wire.Printable(c.Name), refusal)
	}
	c.reply(refusal.Code, refusal.Reason)
}
