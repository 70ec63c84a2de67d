// Package wire is the protocol of the property socket: requests, replies, and which names and values are legal.
package wire

import (
	"bytes"
	"encoding/binary"
	"fmt"
)

// Socket is where the service listens.
const Socket = "/dev/socket/property_service"

// Command is the first word of a request.
type Command uint32

// Android's commands, and two of ours that are framed like SetV2.
const (
	SetV1   Command = 1
	SetV2   Command = 0x00020001
	Unset   Command = 0x5e020001
	Explain Command = 0x5e020002
)

// Code is the first word of a reply.
type Code uint32

// Android's result codes.
const (
	Success          Code = 0x00
	ReadCommand      Code = 0x04
	ReadData         Code = 0x08
	ReadOnly         Code = 0x0b
	InvalidName      Code = 0x10
	InvalidValue     Code = 0x14
	PermissionDenied Code = 0x18
	InvalidCommand   Code = 0x1b
	ControlFailed    Code = 0x20
	SetFailed        Code = 0x24
)

// Limits, in bytes.
const (
	MaxString  = 65535 // a name or value in a request
	MaxRequest = 12 + 2*MaxString
	MaxText    = 8192 // what follows the code in a reply
)

const (
	v1ValueAt = 36
	v1Size    = 128
)

// Refusal is a result other than success, with its reason. The reason never holds the value.
type Refusal struct {
	Code   Code
	Reason string
}

func (r *Refusal) Error() string { return r.Reason }

// Refuse makes a Refusal.
func Refuse(code Code, format string, args ...any) *Refusal {
	return &Refusal{code, fmt.Sprintf(format, args...)}
}

// Request is what a client sends.
type Request struct {
	Command     Command
	Name, Value string
}

// Append appends the request in version 2 framing.
func (r Request) Append(b []byte) []byte {
	b = binary.NativeEndian.AppendUint32(b, uint32(r.Command))
	for _, s := range [...]string{r.Name, r.Value} {
		b = append(binary.NativeEndian.AppendUint32(b, uint32(len(s))), s...)
	}
	return b
}

// The refusals for a request of which more may yet arrive.
var (
	shortCommand = &Refusal{ReadCommand, "the command word did not arrive"}
	shortData    = &Refusal{ReadData, "the name or value was cut short"}
)

// Incomplete reports whether Parse gave r only for want of more bytes.
func (r *Refusal) Incomplete() bool { return r == shortCommand || r == shortData }

// Parse decodes the request at the start of b. With a refusal, only the command is filled in.
func Parse(b []byte) (Request, *Refusal) {
	if len(b) < 4 {
		return Request{}, shortCommand
	}
	r := Request{Command: Command(binary.NativeEndian.Uint32(b))}
	switch r.Command {
	case SetV1:
		if len(b) < v1Size {
			return r, shortData
		}
		r.Name, r.Value = padded(b[4:v1ValueAt]), padded(b[v1ValueAt:v1Size])
	case SetV2, Unset, Explain:
		name, rest, refusal := counted(b[4:])
		if refusal != nil {
			return r, refusal
		}
		value, _, refusal := counted(rest)
		if refusal != nil {
			return r, refusal
		}
		r.Name, r.Value = string(name), string(value)
	default:
		return r, Refuse(InvalidCommand, "unknown command %#x", uint32(r.Command))
	}
	return r, nil
}

// padded reads a version 1 field, whose last byte counts as NUL whatever it is.
func padded(field []byte) string {
	text, _, _ := bytes.Cut(field[:len(field)-1], []byte{0})
	return string(text)
}

func counted(b []byte) (text, rest []byte, refusal *Refusal) {
	if len(b) < 4 {
		return nil, nil, shortData
	}
	switch n := binary.NativeEndian.Uint32(b); {
	case n > MaxString:
		return nil, nil, Refuse(ReadData, "a name or value of %d bytes is over the limit of %d", n, MaxString)
	case int(n) > len(b)-4:
		return nil, nil, shortData
	default:
		return b[4 : 4+n], b[4+n:], nil
	}
}

// AppendReply appends Android's four bytes and then text, which Android's clients never read.
func AppendReply(b []byte, code Code, text string) []byte {
	if len(text) > MaxText {
		text = text[:MaxText-3] + "..."
	}
	return append(binary.NativeEndian.AppendUint32(b, uint32(code)), text...)
}

// ParseReply decodes a reply, unless its code is not all there.
func ParseReply(b []byte) (code Code, text string, ok bool) {
	if len(b) < 4 {
		return 0, "", false
	}
	return Code(binary.NativeEndian.Uint32(b)), string(b[4:]), true
}
