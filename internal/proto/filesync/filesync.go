// Package filesync is the protocol of adb's sync service, by which a client reads and writes a system's files.
//
// A message starts with an ID and a little-endian number of 32 bits, which is mostly the length of what follows.
// The client asks, with a path, and the server answers each request in turn.
package filesync

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// The limits, which are adb's own.
const (
	MaxPath = 1024     // bytes in a request
	MaxData = 64 << 10 // bytes in one message of a file's content
)

// ID is the kind of a message.
type ID string

// The requests.
const (
	Stat     ID = "STA2" // the answer has the same ID, and a Status
	Lstat    ID = "LST2"
	OldLstat ID = "STAT" // the answer has an OldStatus
	List     ID = "LIS2" // the answers are an Entry for each name, and Done with a Status and no name
	OldList  ID = "LIST" // the same with OldEntry and OldStatus
	Send     ID = "SEND" // "PATH,MODE", then Data, then Done with the time; the answer is Okay
	Receive  ID = "RECV" // the answers are Data, then Done
	ReadLink ID = "RDLK" // seinit's own: Receive for the target of a link
	Quit     ID = "QUIT"
)

// The other messages. Fail, with a reason, can take the place of any answer but a status.
const (
	Entry    ID = "DNT2" // a Status, the length of a name, and the name
	OldEntry ID = "DENT"
	Data     ID = "DATA"
	Done     ID = "DONE"
	Okay     ID = "OKAY"
	Fail     ID = "FAIL"
)

// Status is what stat says of a file, or else its errno.
type Status struct {
	Errno                       uint32
	Device, Inode               uint64
	Mode, Links, UID, GID       uint32
	Size                        uint64
	Accessed, Modified, Changed int64
}

// OldStatus is all zeros for a file that cannot be looked at.
type OldStatus struct{ Mode, Size, Modified uint32 }

// Failure is the reason that came with Fail.
type Failure string

func (f Failure) Error() string { return string(f) }

// Write sends one message, whose fields are numbers, statuses or bytes.
func Write(w io.Writer, id ID, fields ...any) error {
	message := []byte(id)
	for _, field := range fields {
		var err error
		message, err = binary.Append(message, binary.LittleEndian, field)
		if err != nil {
			return err
		}
	}
	_, err := w.Write(message)
	return err
}

// WriteText sends a message that holds a path or a reason.
func WriteText(w io.Writer, id ID, text string) error {
	return Write(w, id, uint32(len(text)), []byte(text))
}

// WriteContent sends all of r as Data, and then Done.
func WriteContent(w io.Writer, r io.Reader) error {
	const header = 8
	message := make([]byte, MaxData)
	copy(message, Data)
	for {
		n, readErr := r.Read(message[header:])
		if n > 0 {
			binary.LittleEndian.PutUint32(message[len(Data):], uint32(n))
			if _, err := w.Write(message[:header+n]); err != nil {
				return err
			}
		}
		if errors.Is(readErr, io.EOF) {
			return Write(w, Done, uint32(0))
		} else if readErr != nil {
			return readErr
		}
	}
}

// ReadRequest returns the next request. Its error is io.EOF only if the input has ended between two.
func ReadRequest(r io.Reader) (id ID, path string, err error) {
	id, length, err := readHeader(r)
	if err == nil {
		path, err = readText(r, length, "path")
	}
	return id, path, err
}

func readHeader(r io.Reader) (ID, uint32, error) {
	var header [8]byte
	_, err := io.ReadFull(r, header[:])
	return ID(header[:4]), binary.LittleEndian.Uint32(header[4:]), err
}

func readText(r io.Reader, length uint32, what string) (string, error) {
	if length > MaxPath {
		return "", fmt.Errorf("a %s of %d bytes is longer than the limit of %d", what, length, MaxPath)
	}
	text := make([]byte, length)
	_, err := io.ReadFull(r, text)
	return string(text), cutShort(err)
}

// cutShort keeps the end of the input from passing for the end of a message or a file.
func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

// unexpected returns the error for a message that is not the one due.
func unexpected(r io.Reader, id ID, length uint32) error {
	if id != Fail {
		return fmt.Errorf("the message %q is out of place", id)
	}
	reason, err := readText(r, length, "reason")
	if err != nil {
		return err
	}
	return Failure(reason)
}

// Content reads a file from its Data messages. It returns io.EOF only once Done has come.
type Content struct {
	r    io.Reader
	left uint32 // of the current message
	err  error
	// Modified is the time that came with Done, in seconds.
	Modified uint32
}

// NewContent reads the file that comes next in r.
func NewContent(r io.Reader) *Content { return &Content{r: r} }

func (c *Content) Read(p []byte) (int, error) {
	for c.left == 0 && c.err == nil {
		c.err = c.next()
	}
	if c.err != nil {
		return 0, c.err
	}
	n, err := c.r.Read(p[:min(len(p), int(c.left))])
	c.left -= uint32(n)
	c.err = cutShort(err)
	return n, c.err
}

func (c *Content) next() error {
	id, number, err := readHeader(c.r)
	switch {
	case err != nil:
		return cutShort(err)
	case id == Done:
		c.Modified = number
		return io.EOF
	case id != Data:
		return unexpected(c.r, id, number)
	case number > MaxData:
		return fmt.Errorf("a message of %d bytes is larger than the limit of %d KiB", number, MaxData>>10)
	}
	c.left = number
	return nil
}
