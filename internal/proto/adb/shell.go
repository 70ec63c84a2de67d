package adb

import (
	"encoding/binary"
	"fmt"
	"io"
	"strings"
)

// Shell is what the host asks of the service "shell[,OPTION...]:LINE".
type Shell struct {
	Line     string // "" for an interactive shell
	Terminal bool
	Type     string // of the terminal
	// Framed says that the stream holds messages, which adb calls shell_v2, and not just bytes.
	Framed bool
}

// ParseShell reads what follows "shell". It passes over options that it does not know, as the protocol asks.
func ParseShell(request string) Shell {
	options, line, _ := strings.Cut(request, ":")
	shell := Shell{Line: line, Terminal: line == "", Type: "dumb"}
	for option := range strings.SplitSeq(options, ",") {
		switch name, value, _ := strings.Cut(option, "="); name {
		case "v2":
			shell.Framed = true
		case "pty", "raw":
			shell.Terminal = name == "pty"
		case "TERM":
			shell.Type = value
		}
	}
	return shell
}

// ShellKind is the type of a message in a framed shell. Its size follows it, in four little-endian bytes.
type ShellKind byte

// The messages.
const (
	Stdin ShellKind = iota
	Stdout
	Stderr
	Exit // one byte: the status, or 128 plus the signal
	CloseStdin
	WindowSize // see ParseWindowSize
)

// ReadShell returns the next message, which may have MaxPayload bytes.
func ReadShell(r io.Reader) (ShellKind, []byte, error) {
	var header [5]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return 0, nil, err
	}
	size := binary.LittleEndian.Uint32(header[1:])
	if size > MaxPayload {
		return 0, nil, fmt.Errorf("a message of %d bytes is larger than the limit of %d", size, MaxPayload)
	}
	body := make([]byte, size)
	_, err := io.ReadFull(r, body)
	return ShellKind(header[0]), body, err
}

// ShellWriter sends each write, even an empty one, as one message.
type ShellWriter struct {
	Stream io.Writer
	Kind   ShellKind
}

func (w ShellWriter) Write(p []byte) (int, error) {
	message := append(make([]byte, 0, 5+len(p)), byte(w.Kind))
	message = append(binary.LittleEndian.AppendUint32(message, uint32(len(p))), p...)
	if _, err := w.Stream.Write(message); err != nil {
		return 0, err
	}
	return len(p), nil
}

// ParseWindowSize reads "ROWSxCOLUMNS,WIDTHxHEIGHT", and leaves out the pixels.
func ParseWindowSize(body []byte) (rows, columns uint16, err error) {
	_, err = fmt.Sscanf(string(body), "%dx%d,", &rows, &columns)
	return rows, columns, err
}
