package adb

import (
	"context"
	"errors"
	"io"
	"sync"
)

// Stream is one conversation with a service. Any goroutine may write; one reads.
//
// Each side may send one packet, and must then wait for the other's OKAY. Ours goes out as the reader
// starts on a packet, so the next one travels meanwhile, and a stream holds two at most.
type Stream struct {
	session    *Session
	id, hostID uint32
	ctx        context.Context
	end        context.CancelFunc

	arrived  chan []byte
	payload  []byte // of the packet that is being read
	unread   []byte // the rest of it
	mayWrite chan struct{}
	writing  sync.Mutex
	closing  sync.Once
}

func newStream(ctx context.Context, session *Session, id, hostID uint32) *Stream {
	s := &Stream{
		session: session, id: id, hostID: hostID, arrived: make(chan []byte, 1), mayWrite: make(chan struct{}, 1),
	}
	s.ctx, s.end = context.WithCancel(ctx)
	s.mayWrite <- struct{}{}
	return s
}

func (s *Stream) send(c command, payload []byte) error {
	return s.session.send(packet{c, s.id, s.hostID, payload})
}

// fill waits until there is something to read, and reports false at the end of the stream.
func (s *Stream) fill() bool {
	for len(s.unread) == 0 {
		release(s.payload)
		s.payload = nil
		select {
		case s.payload = <-s.arrived:
		case <-s.ctx.Done():
			if len(s.arrived) == 0 {
				return false
			}
			s.payload = <-s.arrived
		}
		s.unread = s.payload
		if s.ctx.Err() == nil {
			_ = s.send(cmdOkay, nil) // a lost connection ends ctx
		}
	}
	return true
}

func (s *Stream) Read(p []byte) (int, error) {
	if !s.fill() {
		return 0, io.EOF
	}
	n := copy(p, s.unread)
	s.unread = s.unread[n:]
	return n, nil
}

// WriteTo lets io.Copy pass on whole packets.
func (s *Stream) WriteTo(w io.Writer) (int64, error) {
	var total int64
	for s.fill() {
		n, err := w.Write(s.unread)
		s.unread, total = s.unread[n:], total+int64(n)
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

var errClosed = errors.New("the stream is closed")

// Write sends all of p before any other write starts.
func (s *Stream) Write(p []byte) (int, error) {
	s.writing.Lock()
	defer s.writing.Unlock()
	for sent := 0; sent < len(p); sent += s.session.maxPayload {
		select {
		case <-s.mayWrite:
		case <-s.ctx.Done():
		}
		if s.ctx.Err() != nil {
			return sent, errClosed
		}
		if err := s.send(cmdWrite, p[sent:min(sent+s.session.maxPayload, len(p))]); err != nil {
			return sent, err
		}
	}
	return len(p), nil
}

// Close ends both directions; the protocol cannot end only one.
func (s *Stream) Close() error {
	var err error
	s.closing.Do(func() {
		s.end()
		err = s.send(cmdClose, nil)
	})
	return err
}
