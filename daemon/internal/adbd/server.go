package adbd

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/proto/adb"
	"github.com/seinit/seinit/internal/sys/ratelimit"
)

// The limits on adb's connections.
const (
	maxPending     = 256 // that have not passed the challenge
	maxSessions    = 256 // that have
	challengeLimit = 30 * time.Second
)

// server admits adb's connections. Those that have not passed the challenge take no room from those that have.
type server struct {
	keys     func() adb.Keys
	sessions chan struct{} // holds one value for each

	mu      sync.Mutex
	pending []net.Conn // the oldest first
}

func newServer(keys func() adb.Keys) *server {
	return &server{keys: keys, sessions: make(chan struct{}, maxSessions)}
}

// accept returns once the listener is closed.
func (s *server) accept(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil:
			warnf("%v", err)
			time.Sleep(time.Second) // there may be descriptors again by then
		default:
			s.addPending(conn)
			go s.serve(conn)
		}
	}
}

// addPending makes room by closing the oldest connection of the address that has the most.
func (s *server) addPending(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = append(s.pending, conn)
	if len(s.pending) <= maxPending {
		return
	}
	address := func(c net.Conn) netip.Addr { return c.RemoteAddr().(*net.TCPAddr).AddrPort().Addr() }
	counts, most := map[netip.Addr]int{}, 0
	for _, c := range s.pending {
		counts[address(c)]++
		most = max(most, counts[address(c)])
	}
	oldest := slices.IndexFunc(s.pending, func(c net.Conn) bool { return counts[address(c)] == most })
	s.pending[oldest].Close()
	s.pending = slices.Delete(s.pending, oldest, oldest+1)
}

func (s *server) removePending(conn net.Conn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.pending = slices.DeleteFunc(s.pending, func(c net.Conn) bool { return c == conn })
}

func (s *server) serve(conn net.Conn) {
	defer conn.Close()
	session := s.challenge(conn)
	if session == nil {
		return
	}
	select {
	case s.sessions <- struct{}{}:
		defer func() { <-s.sessions }()
		warnOfHost(conn, session.Serve(findService))
	default:
		warnOfHost(conn, fmt.Errorf("%d hosts are connected already", maxSessions))
	}
}

// challenge returns nil unless the host passes.
func (s *server) challenge(conn net.Conn) *adb.Session {
	defer s.removePending(conn)
	// A deadline fails only on a closed connection, as all else then does.
	_ = conn.SetDeadline(time.Now().Add(challengeLimit))
	session, err := adb.Challenge(conn, s.keys, banner())
	if err == nil {
		_ = conn.SetDeadline(time.Time{})
		return session
	}
	warnOfHost(conn, err)
	if errors.Is(err, adb.ErrUnknownKey) {
		_, _ = conn.Read(make([]byte, 1)) // 'adb devices' says "unauthorized" only while the connection lasts
	}
	return nil
}

// warnOfHost logs why a connection ended, unless the host just left.
func warnOfHost(conn net.Conn, err error) {
	if !errors.Is(err, io.EOF) && !errors.Is(err, net.ErrClosed) && !errors.Is(err, syscall.ECONNRESET) {
		warnf("adb at %v: %v", conn.RemoteAddr(), err)
	}
}

// A stranger can cause warnings, and must not be able to push the denials out of the kernel's log.
var warnings = ratelimit.Limiter{Burst: 10, Interval: 6 * time.Second}

func warnf(format string, args ...any) {
	ok, dropped := warnings.Allow(time.Now())
	if dropped > 0 {
		daemonLog().Warnf("%s (and %d warnings were dropped)", fmt.Sprintf(format, args...), dropped)
	} else if ok {
		daemonLog().Warnf(format, args...)
	}
}
