package logd

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/internal/proto/logfeed"
	"github.com/seinit/seinit/internal/sys/peer"
)

// readFeed takes what init sends.
func readFeed(ctx context.Context, l *log, listener *os.File) error {
	output := services{add: l.add, lose: l.lose, partial: map[string]*logfeed.Message{}}
	defer output.flushAll()
	packet := make([]byte, logfeed.MaxPacket)
	return accept(ctx, listener, func(conn *os.File, client peer.Identity) {
		if client.PID != 1 {
			l.notef(logstore.System, 'W', "only init may send the services' output, and not %s", client.Audit())
			return
		}
		err := follow(ctx, conn, func(fd int) error {
			n, err := unix.Read(fd, packet)
			if err != nil {
				return err
			} else if n == 0 {
				return io.EOF
			}
			m, err := logfeed.Decode(packet[:n])
			if err == nil {
				output.take(m)
			}
			return err
		})
		if err != nil && !errors.Is(err, io.EOF) {
			l.notef(logstore.System, 'E', "cannot read the services' output: %v", err)
		}
	})
}

// services cuts the services' output into lines.
type services struct {
	add  func(writer, logstore.Record) bool
	lose func(service string, bytes int64)
	// partial holds, by service, the start of a line that has no end yet.
	partial map[string]*logfeed.Message
}

func (s services) take(m logfeed.Message) {
	switch m.Kind {
	case logfeed.Output:
		s.split(m)
	case logfeed.End:
		s.flush(m.Service)
	case logfeed.Lost:
		s.flush(m.Service)
		s.lose(cmp.Or(m.Service, "init"), m.Bytes)
	case logfeed.Own:
		tag, text := cutTag(string(m.Data), "init")
		s.add(writer{name: "init"}, logstore.Record{
			Buffer: logstore.System, Uptime: m.Uptime, Priority: logstore.FromSyslog(int(m.Level)), PID: m.PID,
			Tag: tag, Text: text,
		})
	}
}

// split stores the lines that a message completes. A line that is too long for a record becomes several.
func (s services) split(m logfeed.Message) {
	if line := s.partial[m.Service]; line != nil && line.PID != m.PID {
		s.flush(m.Service)
	}
	for rest := m.Data; len(rest) > 0; {
		line := s.partial[m.Service]
		if line == nil {
			line = new(logfeed.Message)
			s.partial[m.Service] = line
		}
		piece, _, _ := bytes.Cut(rest, []byte("\n"))
		n := min(len(piece), logstore.MaxText-len(line.Data))
		line.Header, line.Data, rest = m.Header, append(line.Data, piece[:n]...), rest[n:]
		if len(rest) == 0 {
			return
		}
		rest = bytes.TrimPrefix(rest, []byte("\n"))
		// Refusing a flood line by line would keep the other services' output waiting.
		if !s.flush(m.Service) {
			whole := bytes.LastIndexByte(rest, '\n') + 1
			s.lose(m.Service, int64(whole))
			rest = rest[whole:]
		}
	}
}

// flush stores a service's unfinished line, and returns false if that is refused.
func (s services) flush(service string) bool {
	line := s.partial[service]
	if line == nil {
		return true
	}
	delete(s.partial, service)
	return s.add(writer{name: "service " + service}, logstore.Record{
		Buffer: logstore.Main, Uptime: line.Uptime, Priority: 'I', PID: line.PID,
		Tag: service, Text: string(bytes.TrimSuffix(line.Data, []byte("\r"))),
	})
}

func (s services) flushAll() {
	for service := range s.partial {
		s.flush(service)
	}
}
