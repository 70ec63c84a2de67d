package link

import (
	"bytes"
	"io"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/yamux"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/testenv/wait"
)

// serialPort returns the two ends of a buffered line that, like a serial port, cannot be closed from the guest's side.
func serialPort(t *testing.T) (host net.Conn, guest func() net.Conn) {
	t.Helper()
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		t.Fatal(err)
	}
	opener := func(fd int) func() net.Conn {
		f := os.NewFile(uintptr(fd), "port")
		t.Cleanup(func() { f.Close() })
		return func() net.Conn {
			conn, err := net.FileConn(f)
			if err != nil {
				t.Fatal(err)
			}
			deadline := time.AfterFunc(wait.Limit, func() { conn.Close() })
			t.Cleanup(func() {
				deadline.Stop()
				conn.Close()
			})
			return conn
		}
	}
	return opener(pair[0])(), opener(pair[1])
}

func TestANewDaemonTakesOverThePort(t *testing.T) {
	port, openGuest := serialPort(t)
	sessions := make(chan *yamux.Session, 1)
	go Answer(port, func(s *yamux.Session) { sessions <- s }) //nolint:errcheck // it ends with the port

	var old net.Conn
	for round := range 3 {
		guest, err := Offer(openGuest())
		if err != nil {
			t.Fatal(err)
		}
		conn, err := wait.Receive(t, "a session", sessions).Open()
		if err != nil {
			t.Fatal(err)
		}
		if old != nil {
			if _, _, err := NewStream(old).Receive(); err == nil {
				t.Error("a command of the dead daemon is still open")
			}
		}
		accepted, err := guest.Accept()
		if err != nil {
			t.Fatal(err)
		}
		sent := bytes.Repeat([]byte{0, 0, byte(round)}, 100_000)
		go NewStream(accepted).Send(Stdout, sent) //nolint:errcheck // the receiver checks
		if kind, got, err := NewStream(conn).Receive(); err != nil || kind != Stdout || !bytes.Equal(got, sent) {
			t.Fatalf("round %d: kind %d, %d bytes, %v", round, kind, len(got), err)
		}
		// The daemon dies unannounced, and input for it is left on the line.
		_ = guest.Close()
		if err := NewStream(conn).Send(Stdin, []byte("never read")); err != nil {
			t.Fatal(err)
		}
		old = conn
	}
}

func TestAnOversizedMessageIsRefusedUnread(t *testing.T) {
	_, _, err := NewStream(bytes.NewBufferString("\x06\xff\xff\xff\xff")).Receive()
	if err == nil || !strings.Contains(err.Error(), "limit of 48 MiB") {
		t.Errorf("got %v", err)
	}
}

func FuzzGuestBytes(f *testing.F) {
	f.Add([]byte("\x00\x000123456789abcdef\x00\x0c\x00\x01\x00\x01\x00\x00\x00\x02\x00\x00\x00\x00"))
	f.Add([]byte("\x06\x00\x00\x00\x02hi"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if Answer(duplex{Reader: bytes.NewReader(data), Writer: io.Discard}, func(*yamux.Session) {}) == nil {
			t.Error("the end of the port was not reported")
		}
		if kind, body, err := NewStream(bytes.NewBuffer(data)).Receive(); err == nil {
			var again bytes.Buffer
			if err := NewStream(&again).Send(kind, body); err != nil || !bytes.HasPrefix(data, again.Bytes()) {
				t.Errorf("%q came back as %q (%v)", data, again.Bytes(), err)
			}
		}
	})
}
