// Package wire is the protocol between pm and its two daemons.
//
// A message is a 32-bit little-endian length and then words, each ending in NUL. The first word is its kind.
package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"golang.org/x/sys/unix"
)

// The daemons. Each name is that of a service, and of its socket in /dev/socket.
const (
	Installd = "installd"
	Zygote   = "zygote"
)

// Requests, and the words that follow each.
const (
	Install   = "install"   // SIZE; after an OK, the package's bytes
	Uninstall = "uninstall" // NAME
	List      = "list"
	Prepare   = "prepare" // NAME: make or relabel the data folder; Unprepared if that was disturbed
	Start     = "start"   // NAME TERM PREPARED ARG..., with three descriptors
	Isolate   = "isolate" // the same
	RunAs     = "run-as"  // the same; the first ARG is the command
	Stop      = "stop"    // NAME
	Signal    = "signal"  // NUMBER, while an app runs
)

// Replies.
const (
	OK         = "ok"
	Error      = "error"      // TEXT
	Package    = "package"    // NAME UID VERSION SEINFO CONTEXT PROBLEM
	Unprepared = "unprepared" // the data folder needs a Prepare first
)

const maxMessage = 256 << 10

var errTooLarge = fmt.Errorf("the request is larger than the limit of %d KiB", maxMessage>>10)

// Send writes one message, and with it any descriptors.
func Send(conn *net.UnixConn, words []string, fds ...int) error {
	message := make([]byte, 4, 256)
	for _, word := range words {
		if strings.Contains(word, "\x00") {
			return errors.New("an argument holds a NUL byte")
		}
		message = append(append(message, word...), 0)
	}
	if len(message)-4 > maxMessage {
		return errTooLarge
	}
	binary.LittleEndian.PutUint32(message, uint32(len(message)-4))
	var rights []byte
	if len(fds) > 0 {
		rights = unix.UnixRights(fds...)
	}
	n, _, err := conn.WriteMsgUnix(message, rights, nil)
	if err == nil && n < len(message) {
		_, err = conn.Write(message[n:])
	}
	return err
}

// Receive reads one message, which has at least one word.
func Receive(r io.Reader) ([]string, error) {
	var header [4]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return nil, err
	}
	size := binary.LittleEndian.Uint32(header[:])
	if size > maxMessage {
		return nil, errTooLarge
	}
	body := make([]byte, size)
	if _, err := io.ReadFull(r, body); err != nil {
		return nil, err
	}
	text, ok := strings.CutSuffix(string(body), "\x00")
	if !ok {
		return nil, errors.New("the message is malformed")
	}
	return strings.Split(text, "\x00"), nil
}

// ReceiveFiles is Receive for a message that may carry descriptors. The caller closes them, even after an error.
func ReceiveFiles(conn *net.UnixConn) ([]string, []int, error) {
	r := &rightsReader{conn: conn}
	words, err := Receive(r)
	return words, r.fds, err
}

type rightsReader struct {
	conn *net.UnixConn
	fds  []int
}

func (r *rightsReader) Read(p []byte) (int, error) {
	if len(r.fds) > 0 {
		return r.conn.Read(p) // the kernel discards any further descriptors
	}
	control := make([]byte, unix.CmsgSpace(3*4))
	n, controlSize, _, _, err := r.conn.ReadMsgUnix(p, control)
	if err != nil {
		return 0, err
	}
	messages, err := unix.ParseSocketControlMessage(control[:controlSize])
	for _, m := range messages {
		fds, _ := unix.ParseUnixRights(&m) // none in a message of another kind
		r.fds = append(r.fds, fds...)
	}
	return n, err
}
