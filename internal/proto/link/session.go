package link

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/hashicorp/yamux"
)

// A serial port does not tell the host when adbd dies or the guest reboots, so a session marks its
// own start. What the guest sends is cut into packets, each with its length in two bytes. A length
// of 0 starts a session, and a random token follows it. The host echoes the token, and the guest
// throws away whatever comes before the echo.
const (
	tokenSize = 16
	// maxPacket is what the virtio driver takes in one write, whole or not at all.
	maxPacket = 32<<10 - 2
)

// resetAfter is how long the host gives adbd to answer the close of a stream. Adbd sees a close only once it has
// read all that came before, which it cannot while a command leaves its input unread. A reset it sees at once.
const resetAfter = 2 * time.Second

func muxConfig() *yamux.Config {
	config := yamux.DefaultConfig()
	// An emulated guest on a busy host can stall for any time; the callers have deadlines of their own.
	config.EnableKeepAlive = false
	config.ConnectionWriteTimeout = math.MaxInt64
	config.StreamOpenTimeout = 0
	config.LogOutput = io.Discard
	return config
}

type duplex struct {
	io.Reader
	io.Writer
	io.Closer
}

// Offer starts a session from the guest's end. It waits until the host answers.
func Offer(port io.ReadWriteCloser) (*yamux.Session, error) {
	// The token only has to differ from the last one, and crypto/rand can block early in a boot.
	token := fmt.Appendf(nil, "%0*x", tokenSize, rand.Uint64())
	if _, err := port.Write(append([]byte{0, 0}, token...)); err != nil {
		return nil, err
	}
	in := bufio.NewReaderSize(port, 64<<10)
	for {
		next, err := in.Peek(tokenSize)
		if err != nil {
			return nil, err
		}
		if bytes.Equal(next, token) {
			_, _ = in.Discard(tokenSize) // they are in the buffer
			return yamux.Server(duplex{in, packetWriter{port}, port}, muxConfig())
		}
		_, _ = in.Discard(1)
	}
}

type packetWriter struct{ port io.Writer }

func (w packetWriter) Write(p []byte) (int, error) {
	for sent := 0; sent < len(p); sent += maxPacket {
		body := p[sent:min(sent+maxPacket, len(p))]
		if _, err := w.port.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(body))), body...)); err != nil {
			return sent, err
		}
	}
	return len(p), nil
}

// Answer serves the host's end of a port until it fails. It passes on each session that the guest
// starts, after ending the one before.
func Answer(port io.ReadWriter, started func(*yamux.Session)) error {
	in, out := bufio.NewReaderSize(port, 64<<10), &sharedPort{port: port}
	var fed *io.PipeReader
	_, feed := io.Pipe()
	end := func() { _ = feed.Close() } // it cannot fail
	end()
	defer end()
	buf := make([]byte, math.MaxUint16)
	for {
		if _, err := io.ReadFull(in, buf[:2]); err != nil {
			return err
		}
		if packet := buf[:binary.BigEndian.Uint16(buf)]; len(packet) > 0 {
			if _, err := io.ReadFull(in, packet); err != nil {
				return err
			}
			_, _ = feed.Write(packet) // a session that has ended wants no more
			continue
		}
		if _, err := io.ReadFull(in, buf[:tokenSize]); err != nil {
			return err
		}
		end()
		writer := out.handOver()
		if _, err := writer.Write(buf[:tokenSize]); err != nil {
			return err
		}
		fed, feed = io.Pipe()
		config := muxConfig()
		config.StreamCloseTimeout = resetAfter
		session, err := yamux.Client(duplex{fed, writer, fed}, config)
		if err != nil {
			return err
		}
		started(session)
	}
}

// sharedPort lets only the latest session write, so that nothing of an old one follows the echo.
type sharedPort struct {
	mu    sync.Mutex
	port  io.Writer
	owner *portWriter
}

type portWriter struct{ *sharedPort }

func (s *sharedPort) handOver() io.Writer {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.owner = &portWriter{s}
	return s.owner
}

func (w *portWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.owner != w {
		return 0, io.ErrClosedPipe
	}
	// A failed write must not end the session: what the guest sent before it went is still to be read.
	_, _ = w.port.Write(p)
	return len(p), nil
}
