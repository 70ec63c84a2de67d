package adb

import (
	"context"
	"fmt"
	"io"
	"strings"
	"sync"
)

// maxStreams is how many streams one connection may have open.
const maxStreams = 256

// A Handler serves one stream, which is closed when it returns. Its ctx ends when the host closes the stream
// or vanishes; what the host sent before that can still be read.
type Handler func(ctx context.Context, stream *Stream)

// Session is the connection of a host that has passed the challenge.
type Session struct {
	conn       io.ReadWriteCloser
	maxPayload int
	checksums  bool
	sending    sync.Mutex

	mu      sync.Mutex
	streams map[uint32]*Stream // by our id, each until its handler returns
	lastID  uint32
}

// Serve answers the host until the connection ends or the host breaks the protocol, and then closes it.
// For each service that the host names, find returns the handler, or nil to refuse it.
func (s *Session) Serve(find func(service string) Handler) error {
	defer s.conn.Close()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	for {
		p, err := readPacket(s.conn, uint32(s.maxPayload))
		if err != nil {
			return err
		}
		switch p.command {
		case cmdOpen:
			err = s.open(ctx, p.arg0, find(strings.TrimRight(string(p.payload), "\x00")))
		case cmdOkay, cmdWrite, cmdClose:
			err = s.deliver(p)
		default:
			err = fmt.Errorf("it sent %v, which has no place here", p.command)
		}
		if err != nil {
			return err
		}
	}
}

func (s *Session) open(ctx context.Context, hostID uint32, handler Handler) error {
	s.mu.Lock()
	if handler == nil || hostID == 0 || len(s.streams) == maxStreams {
		s.mu.Unlock()
		return s.send(packet{command: cmdClose, arg1: hostID})
	}
	s.lastID++
	stream := newStream(ctx, s, s.lastID, hostID)
	s.streams[stream.id] = stream
	s.mu.Unlock()

	err := stream.send(cmdOkay, nil)
	if err != nil {
		return err
	}
	go func() {
		handler(stream.ctx, stream)
		s.mu.Lock()
		delete(s.streams, stream.id)
		s.mu.Unlock()
		_ = stream.Close() // a lost connection ends Serve
	}()
	return nil
}

// deliver never waits, so a stream that is not read holds up no other.
func (s *Session) deliver(p packet) error {
	s.mu.Lock()
	stream := s.streams[p.arg1]
	s.mu.Unlock()
	switch {
	case stream == nil || stream.ctx.Err() != nil: // the packet has crossed our CLSE
	case p.command == cmdClose:
		stream.end()
	case p.command == cmdOkay:
		select {
		case stream.mayWrite <- struct{}{}:
		default:
		}
	default:
		select {
		case stream.arrived <- p.payload:
		default:
			return fmt.Errorf("it wrote to stream %d again without waiting for OKAY", p.arg0)
		}
	}
	return nil
}

func (s *Session) send(p packet) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	return p.write(s.conn, s.checksums)
}
