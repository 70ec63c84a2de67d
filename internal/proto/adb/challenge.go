package adb

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
)

// version is the first in which packets need no checksum.
const version = 0x01000001

// The steps of the challenge.
const (
	authToken     = 1 // to the host
	authSignature = 2
	authPublicKey = 3 // the host has tried all its keys, and asks that a person accept this one
)

const (
	tokenSize = 20
	// maxSignatures is how many keys a host may try on one connection.
	maxSignatures = 32
)

// ErrUnknownKey means that the host has none of the listed keys.
var ErrUnknownKey = errors.New("its key is not listed")

// Challenge returns a session once the host has signed a fresh token with one of the keys.
// Only then does it send the banner, which says what the device is and can do. The caller sets a deadline.
func Challenge(conn io.ReadWriteCloser, keys func() Keys, banner string) (*Session, error) {
	hello, err := readPacket(conn, maxEarlyPayload)
	if err != nil {
		return nil, err
	}
	if hello.command != cmdConnect {
		return nil, fmt.Errorf("it sent %v before CNXN", hello.command)
	}
	if hello.arg1 < maxEarlyPayload {
		return nil, fmt.Errorf("it takes packets of only %d bytes, and every adb takes %d", hello.arg1, maxEarlyPayload)
	}
	s := &Session{
		conn: conn, maxPayload: int(min(hello.arg1, MaxPayload)), checksums: hello.arg0 < version,
		streams: map[uint32]*Stream{},
	}
	listed := keys()
	for range maxSignatures {
		token := make([]byte, tokenSize)
		_, _ = rand.Read(token) // it cannot fail
		if err := s.send(packet{command: cmdAuth, arg0: authToken, payload: token}); err != nil {
			return nil, err
		}
		answer, err := readPacket(conn, maxEarlyPayload)
		switch {
		case err != nil:
			return nil, err
		case answer.command == cmdAuth && answer.arg0 == authPublicKey:
			return nil, ErrUnknownKey
		case answer.command != cmdAuth || answer.arg0 != authSignature:
			return nil, fmt.Errorf("it sent %v in place of a signature", answer.command)
		case listed.signed(token, answer.payload):
			return s, s.send(packet{cmdConnect, min(hello.arg0, version), uint32(s.maxPayload), []byte(banner)})
		}
	}
	return nil, fmt.Errorf("none of its first %d signatures is by a listed key", maxSignatures)
}
