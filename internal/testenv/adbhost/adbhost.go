// Package adbhost speaks the host's side of the ADB protocol a packet at a time, so that a test can do what adb never
// would. It shares no code with the device's side.
package adbhost

import (
	"bytes"
	"crypto"
	"crypto/rsa"
	"encoding/binary"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// Packet is one packet. Sum is set only in those that were received.
type Packet struct {
	Command    string
	Arg0, Arg1 uint32
	Payload    string
	Sum        uint32
}

type header struct {
	Command                    [4]byte
	Arg0, Arg1, Size, Sum, Not uint32
}

// Hello is the first packet of today's adb.
var Hello = Packet{Command: "CNXN", Arg0: 0x01000001, Arg1: 1 << 20, Payload: "host::"}

// Bytes returns the packet as it is sent.
func (p Packet) Bytes() []byte {
	command := []byte(p.Command)
	h := header{[4]byte(command), p.Arg0, p.Arg1, uint32(len(p.Payload)), 0, ^binary.LittleEndian.Uint32(command)}
	return append(must.Get(binary.Append(nil, binary.LittleEndian, h)), p.Payload...)
}

// Host is one connection. Whatever goes wrong ends the test.
type Host struct {
	net.Conn
	t testing.TB
}

// Dial connects to a port that the test has opened. The connection has a deadline, and ends with the test.
func Dial(t testing.TB, address string) Host {
	t.Helper()
	return DialFrom(t, nil, address)
}

// DialFrom is Dial from a given address of the loopback.
func DialFrom(t testing.TB, from net.IP, address string) Host {
	t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: from}}
	conn, err := dialer.Dial("tcp", address)
	must.Do(t, err)
	t.Cleanup(func() { conn.Close() })
	must.Do(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
	return Host{conn, t}
}

// Send sends a packet.
func (h Host) Send(p Packet) {
	h.t.Helper()
	_, err := h.Write(p.Bytes())
	must.Do(h.t, err)
}

// Expect returns the next packet, which must have the given command.
func (h Host) Expect(command string) Packet {
	h.t.Helper()
	var head header
	must.Do(h.t, binary.Read(h, binary.LittleEndian, &head))
	payload := make([]byte, head.Size)
	_, err := io.ReadFull(h, payload)
	must.Do(h.t, err)
	if string(head.Command[:]) != command {
		h.t.Fatalf("got %s with %.80q, want %s", head.Command, payload, command)
	}
	return Packet{command, head.Arg0, head.Arg1, string(payload), head.Sum}
}

// ExpectEnd checks that the device closes the connection, and sends nothing more.
func (h Host) ExpectEnd() {
	h.t.Helper()
	var rest bytes.Buffer
	if _, err := rest.ReadFrom(h); rest.Len() > 0 || os.IsTimeout(err) {
		h.t.Fatalf("got %.80q and %v, want the end of the connection", rest.Bytes(), err)
	}
}

// Signature returns the answer to a token.
func Signature(key *rsa.PrivateKey, token Packet) Packet {
	signature := must.Get(rsa.SignPKCS1v15(nil, key, crypto.SHA1, []byte(token.Payload)))
	return Packet{Command: "AUTH", Arg0: 2, Payload: string(signature)}
}

// Pass passes the challenge, and returns the device's CNXN.
func (h Host) Pass(hello Packet, key *rsa.PrivateKey) Packet {
	h.t.Helper()
	h.Send(hello)
	h.Send(Signature(key, h.Expect("AUTH")))
	return h.Expect("CNXN")
}

// Open opens a stream under the given id, and returns the device's id for it.
func (h Host) Open(id uint32, service string) uint32 {
	h.t.Helper()
	h.Send(Packet{Command: "OPEN", Arg0: id, Payload: service + "\x00"})
	return h.Expect("OKAY").Arg0
}
