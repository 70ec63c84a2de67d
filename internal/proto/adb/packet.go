// Package adb is the device's end of the protocol that Android's adb speaks over TCP.
//
// A connection starts with a challenge, which the host passes by signing a token with a listed key.
// It then carries many streams, each of which the host opens to a service by name.
package adb

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
)

// The limits on a packet's payload.
const (
	MaxPayload = 1 << 20
	// maxEarlyPayload holds until the host has passed the challenge.
	maxEarlyPayload = 4 << 10
)

// command is the kind of a packet: four letters, read as a little-endian number.
type command uint32

// The commands, with their two arguments. Each side names its own id of a stream first.
const (
	cmdConnect command = 0x4e584e43 // CNXN: version, largest payload
	cmdAuth    command = 0x48545541 // AUTH: step, 0
	cmdOpen    command = 0x4e45504f // OPEN: id, 0
	cmdOkay    command = 0x59414b4f // OKAY: id, id
	cmdWrite   command = 0x45545257 // WRTE: id, id
	cmdClose   command = 0x45534c43 // CLSE: id, id
)

func (c command) String() string {
	return fmt.Sprintf("%q", binary.LittleEndian.AppendUint32(nil, uint32(c)))
}

// headerSize covers six little-endian words: the command, its arguments, the payload's size,
// the sum of the payload's bytes, and the command's complement.
const headerSize = 24

type packet struct {
	command    command
	arg0, arg1 uint32
	payload    []byte
}

// readPacket ignores the checksum, as Android does: TCP has one.
func readPacket(r io.Reader, limit uint32) (packet, error) {
	var header [headerSize]byte
	if _, err := io.ReadFull(r, header[:]); err != nil {
		return packet{}, err
	}
	word := func(i int) uint32 { return binary.LittleEndian.Uint32(header[4*i:]) }
	p, size := packet{command: command(word(0)), arg0: word(1), arg1: word(2)}, word(3)
	if word(5) != ^word(0) {
		return packet{}, fmt.Errorf("%q does not start an ADB packet", header[:])
	}
	if size > limit {
		return packet{}, fmt.Errorf("a packet of %d bytes is larger than the limit of %d", size, limit)
	}
	p.payload = allocate(int(size))
	if _, err := io.ReadFull(r, p.payload); err != nil {
		return packet{}, fmt.Errorf("a packet of %d bytes was cut short: %w", size, err)
	}
	return p, nil
}

func (p packet) write(w io.Writer, withChecksum bool) error {
	var sum uint32
	if withChecksum {
		for _, b := range p.payload {
			sum += uint32(b)
		}
	}
	header := make([]byte, 0, headerSize)
	for _, word := range []uint32{uint32(p.command), p.arg0, p.arg1, uint32(len(p.payload)), sum, ^uint32(p.command)} {
		header = binary.LittleEndian.AppendUint32(header, word)
	}
	parts := net.Buffers{header}
	if len(p.payload) > 0 {
		parts = append(parts, p.payload)
	}
	_, err := parts.WriteTo(w)
	return err
}

// largePayloads spares a push the clearing and collecting of as much memory as it sends.
var largePayloads = sync.Pool{New: func() any { return new([MaxPayload]byte) }}

func allocate(size int) []byte {
	if size < 32<<10 {
		return make([]byte, size)
	}
	return largePayloads.Get().(*[MaxPayload]byte)[:size]
}

// release takes back a payload that is no longer used.
func release(payload []byte) {
	if cap(payload) == MaxPayload {
		largePayloads.Put((*[MaxPayload]byte)(payload[:MaxPayload]))
	}
}
