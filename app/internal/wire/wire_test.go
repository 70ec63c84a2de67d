package wire

import (
	"bytes"
	"errors"
	"strings"
	"testing"
)

func TestOversizedMessageIsNotRead(t *testing.T) {
	if _, err := Receive(strings.NewReader("\xff\xff\xff\xff")); !errors.Is(err, errTooLarge) {
		t.Errorf("receive: %v", err)
	}
	if err := Send(nil, []string{strings.Repeat("x", maxMessage)}); !errors.Is(err, errTooLarge) {
		t.Errorf("send: %v", err)
	}
}

func FuzzReceive(f *testing.F) {
	f.Add([]byte("\x08\x00\x00\x00stop\x00a\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		words, err := Receive(bytes.NewReader(data))
		if err == nil && (len(words) == 0 || !bytes.HasPrefix(data[4:], []byte(strings.Join(words, "\x00")+"\x00"))) {
			t.Errorf("got %q", words)
		}
	})
}
