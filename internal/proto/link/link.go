// Package link is the protocol between the host tool and adbd, the debug variant's daemon.
//
// One byte stream, a serial port or a socket, carries many commands at once. Each command is a
// stream of messages: a Request, then input one way and output the other, and last Exit or Failure.
package link

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"sync"
)

// Where adbd finds the host.
const (
	PortName = "seinit.link"   // of a virtio serial port
	Socket   = "/dev/hostlink" // in a container
)

// NoPort is what adbd logs when it finds neither.
const NoPort = "no link to a host: there is no virtio port " + PortName

// Request says what to run.
type Request struct {
	// Args follow the shell's name. With a Script, the shell reads that instead.
	Args   []string `json:"args,omitempty"`
	Script []byte   `json:"script,omitempty"`
	// Terminal, if set, makes the command run on a new terminal.
	Terminal *Terminal `json:"terminal,omitempty"`
	// AfterBoot holds the command back until sys.boot_completed is 1.
	AfterBoot bool `json:"after_boot,omitempty"`
	// PowerOff asks init to shut down, and runs nothing.
	PowerOff bool `json:"power_off,omitempty"`
}

// Terminal is the kind and size of a terminal.
type Terminal struct {
	Type string `json:"type,omitempty"`
	Rows uint16 `json:"rows"`
	Cols uint16 `json:"cols"`
}

// Kind is the type of a message.
type Kind byte

// The messages. Those that hold no raw bytes hold JSON.
const (
	Start    Kind = iota + 1 // to adbd: a Request
	Stdin                    // to adbd
	StdinEOF                 // to adbd
	Resize                   // to adbd: a Terminal
	Started                  // to the host
	Stdout                   // to the host
	Stderr                   // to the host
	Exit                     // to the host: the status, or 128 plus the signal
	Failure                  // to the host: why the command could not run
)

// maxMessage has room for the largest script, in base 64.
const maxMessage = 48 << 20

// Stream is the messages of one command. Any goroutine may send; one receives.
type Stream struct {
	conn    io.ReadWriter
	sending sync.Mutex
}

// NewStream speaks the protocol on conn.
func NewStream(conn io.ReadWriter) *Stream { return &Stream{conn: conn} }

// Send sends one message.
func (s *Stream) Send(kind Kind, body []byte) error {
	message := append(make([]byte, 0, 5+len(body)), byte(kind))
	message = append(binary.BigEndian.AppendUint32(message, uint32(len(body))), body...)
	s.sending.Lock()
	defer s.sending.Unlock()
	_, err := s.conn.Write(message)
	return err
}

// SendJSON sends one message that holds value.
func (s *Stream) SendJSON(kind Kind, value any) error {
	body, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return s.Send(kind, body)
}

// Receive returns the next message.
func (s *Stream) Receive() (Kind, []byte, error) {
	var header [5]byte
	if _, err := io.ReadFull(s.conn, header[:]); err != nil {
		return 0, nil, err
	}
	size := binary.BigEndian.Uint32(header[1:])
	if size > maxMessage {
		return 0, nil, fmt.Errorf("a message of %d bytes is larger than the limit of %d MiB", size, maxMessage>>20)
	}
	body := make([]byte, size)
	_, err := io.ReadFull(s.conn, body)
	return Kind(header[0]), body, err
}

// Writer returns a writer that sends what it is given as messages of one kind.
func (s *Stream) Writer(kind Kind) io.Writer { return writer{s, kind} }

type writer struct {
	stream *Stream
	kind   Kind
}

func (w writer) Write(p []byte) (int, error) {
	const piece = 64 << 10
	for sent := 0; sent < len(p); sent += piece {
		if err := w.stream.Send(w.kind, p[sent:min(sent+piece, len(p))]); err != nil {
			return sent, err
		}
	}
	return len(p), nil
}
