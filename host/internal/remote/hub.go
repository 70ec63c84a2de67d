package remote

import (
	"context"
	"io"
	"net"
	"sync"

	"github.com/hashicorp/yamux"

	"github.com/seinit/seinit/internal/proto/link"
)

// Hub is the host's end of the link. It follows adbd through restarts and reboots.
type Hub struct {
	mu      sync.Mutex
	session *yamux.Session // the latest, or nil
	changed chan struct{}
	closed  bool
}

// NewHub returns a hub that waits for its first session.
func NewHub() *Hub { return &Hub{changed: make(chan struct{})} }

// Serve reads a port until it ends.
func (h *Hub) Serve(port io.ReadWriteCloser) {
	defer port.Close()
	_ = link.Answer(port, func(session *yamux.Session) { // every way to end means that the guest has gone
		h.update(func() { h.session = session })
	})
}

// Close says that no session will come any more.
func (h *Hub) Close() { h.update(func() { h.closed = true }) }

func (h *Hub) update(change func()) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change()
	close(h.changed)
	h.changed = make(chan struct{})
}

// Changed returns a channel that is closed when the next session starts, or the hub is closed.
func (h *Hub) Changed() <-chan struct{} {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.changed
}

// Up reports whether adbd is there.
func (h *Hub) Up() bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return !h.closed && h.session != nil && !h.session.IsClosed()
}

// Dial waits until adbd is there, and opens a stream to it.
func (h *Hub) Dial(ctx context.Context) (net.Conn, error) {
	for {
		h.mu.Lock()
		session, changed, closed := h.session, h.changed, h.closed
		h.mu.Unlock()
		if closed {
			return nil, ErrLost
		}
		if session != nil {
			if conn, err := session.Open(); err == nil {
				return conn, nil
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}
