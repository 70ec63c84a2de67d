// Package logfeed is the protocol by which init hands the services' output to logd.
// Init connects to a socket of type seqpacket, and sends one message a packet. Nothing comes back.
package logfeed

import (
	"encoding/binary"
	"errors"
	"time"
)

const (
	// Enable is the property that switches the log on, if it is "1" when init reads the rc files.
	Enable = "ro.logd.enable"
	// Service is the name of the service that keeps the log.
	Service = "logd"
	// Socket is the name of its socket for init, in /dev/socket.
	Socket = "logd_feed"
	// MaxPacket has room for init's largest read and a service's name.
	MaxPacket = 66 << 10
)

// Kind says what a message holds.
type Kind uint8

// The kinds of message.
const (
	Output Kind = iota // Data is what the service wrote; it need not end with a line
	End                // the service's output has ended
	Lost               // Bytes of its output did not fit into init's queue
	Own                // Data is a line of init's own log, in a container
)

// Header is the fixed part of a message.
type Header struct {
	Kind   Kind
	Level  uint8 // the syslog priority, for Own
	PID    int32
	Uptime time.Duration // on CLOCK_BOOTTIME
	Bytes  int64
}

// Message is one packet.
type Message struct {
	Header
	Service string // at most 255 bytes are sent
	Data    []byte
}

var errShort = errors.New("the message is cut short")

// Encode returns the packet.
func (m Message) Encode() []byte {
	name := m.Service[:min(len(m.Service), 255)]
	packet, _ := binary.Append(nil, binary.LittleEndian, m.Header) // a Header has a fixed size
	packet = append(packet, byte(len(name)))
	packet = append(packet, name...)
	return append(packet, m.Data...)
}

// Decode reads a packet. The message's Data is a part of it.
func Decode(packet []byte) (Message, error) {
	var m Message
	n, err := binary.Decode(packet, binary.LittleEndian, &m.Header)
	if err != nil || len(packet) == n {
		return m, errShort
	}
	size, rest := int(packet[n]), packet[n+1:]
	if len(rest) < size {
		return m, errShort
	}
	m.Service, m.Data = string(rest[:size]), rest[size:]
	return m, nil
}
