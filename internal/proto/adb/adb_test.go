package adb

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/binary"
	"io"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/adbhost"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/textfile"
)

type sent = adbhost.Packet

func newKey() *rsa.PrivateKey { return must.Get(rsa.GenerateKey(rand.Reader, 2048)) }

var listedKey, otherKey = sync.OnceValue(newKey), sync.OnceValue(newKey)

func listed() Keys { return Keys{&listedKey().PublicKey} }

func echo(_ context.Context, stream *Stream) { _, _ = io.Copy(stream, stream) }

func idle(ctx context.Context, _ *Stream) { <-ctx.Done() }

// device serves one connection, and yields the error that ended it.
func device(t *testing.T, handlers map[string]Handler) (adbhost.Host, <-chan error) {
	t.Helper()
	listener := must.Get(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	host := adbhost.Dial(t, listener.Addr().String())
	conn := must.Get(listener.Accept())
	ended := make(chan error, 1)
	go func() {
		defer conn.Close()
		session, err := Challenge(conn, listed, "device::")
		if err == nil {
			err = session.Serve(func(name string) Handler { return handlers[name] })
		}
		ended <- err
	}()
	return host, ended
}

func wantEnd(t *testing.T, host adbhost.Host, ended <-chan error, cause string) {
	t.Helper()
	if err := wait.Receive(t, "the end", ended); !strings.Contains(err.Error(), cause) {
		t.Errorf("it ended with %q, want %q", err, cause)
	}
	host.ExpectEnd()
}

func TestNothingIsServedBeforeTheChallengeIsPassed(t *testing.T) {
	open := sent{Command: "OPEN", Arg0: 1, Payload: "echo"}
	for _, c := range []struct {
		name, cause string
		afterHello  bool
		bytes       []byte
	}{
		{"a service first", `"OPEN" before CNXN`, false, open.Bytes()},
		{"a signature first", `"AUTH" before CNXN`, false, sent{Command: "AUTH", Arg0: 2}.Bytes()},
		{"garbage", "does not start an ADB packet", false, []byte("GET / HTTP/1.1\r\nHost: x\r\n\r\n")},
		{"no room for a packet", "only 0 bytes", false, sent{Command: "CNXN"}.Bytes()},
		{"a short header", "unexpected EOF", false, adbhost.Hello.Bytes()[:23]},
		{"a short payload", "cut short", false, adbhost.Hello.Bytes()[:25]},
		{"a service for a signature", `"OPEN" in place of a signature`, true, open.Bytes()},
		{"a public key", "not listed", true, slices.Concat(sent{Command: "AUTH", Arg0: 3}.Bytes(), open.Bytes())},
		{
			"a large packet", "4097 bytes is larger than the limit of 4096", true,
			sent{Command: "AUTH", Arg0: 2, Payload: strings.Repeat("x", 4097)}.Bytes()[:24],
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			host, ended := device(t, map[string]Handler{"echo": echo})
			if c.afterHello {
				host.Send(adbhost.Hello)
				host.Expect("AUTH")
			}
			must.Get(host.Write(c.bytes))
			_ = host.Conn.(*net.TCPConn).CloseWrite() // the device may have closed first
			wantEnd(t, host, ended, c.cause)
		})
	}
}

func TestOnlyAListedKeysSignatureOfTheLatestTokenPasses(t *testing.T) {
	host, _ := device(t, nil)
	host.Send(adbhost.Hello)
	first := host.Expect("AUTH")
	host.Send(adbhost.Signature(otherKey(), first))
	host.Expect("AUTH")
	host.Send(adbhost.Signature(listedKey(), first))
	host.Send(adbhost.Signature(listedKey(), host.Expect("AUTH")))
	if got := host.Expect("CNXN"); got.Payload != "device::" || got.Arg1 != 1<<20 {
		t.Errorf("got %+v", got)
	}
}

func TestAHostMayTryOnlySoManyKeys(t *testing.T) {
	host, ended := device(t, nil)
	host.Send(adbhost.Hello)
	for range 32 {
		host.Expect("AUTH")
		host.Send(sent{Command: "AUTH", Arg0: 2})
	}
	wantEnd(t, host, ended, "none of its first 32 signatures")
}

func TestAnOldHostGetsSmallPacketsWithChecksumsAndOneAtATime(t *testing.T) {
	host, _ := device(t, map[string]Handler{"idle": idle, "ones": func(_ context.Context, stream *Stream) {
		_, _ = stream.Write(bytes.Repeat([]byte{1}, 5000))
	}})
	host.Pass(sent{Command: "CNXN", Arg0: 0x01000000, Arg1: 4096}, listedKey())
	id := host.Open(1, "ones")
	first := host.Expect("WRTE")
	host.Open(2, "idle") // its OKAY is the next packet
	host.Send(sent{Command: "OKAY", Arg0: 1, Arg1: id})
	if second := host.Expect("WRTE"); first.Sum != 4096 || second.Sum != 904 || len(second.Payload) != 904 {
		t.Errorf("the sums are %d and %d", first.Sum, second.Sum)
	}
	host.Expect("CLSE")
}

func TestAStreamThatIsNotReadHoldsUpNoOtherAndLosesNothing(t *testing.T) {
	got := make(chan []byte)
	host, _ := device(t, map[string]Handler{"echo": echo, "late": func(ctx context.Context, stream *Stream) {
		<-ctx.Done()
		got <- must.Get(io.ReadAll(stream))
	}})
	host.Pass(adbhost.Hello, listedKey())
	late, echoing, large := host.Open(1, "late"), host.Open(2, "echo"), strings.Repeat("x", MaxPayload)
	host.Send(sent{Command: "WRTE", Arg0: 1, Arg1: late, Payload: large})
	host.Send(sent{Command: "WRTE", Arg0: 2, Arg1: echoing, Payload: "hello"})
	if okay, answer := host.Expect("OKAY"), host.Expect("WRTE"); okay.Arg1 != 2 || answer.Payload != "hello" {
		t.Errorf("got %+v and %+v", okay, answer)
	}
	host.Close()
	if data := wait.Receive(t, "the end of the stream", got); string(data) != large {
		t.Errorf("%d bytes arrived", len(data))
	}
}

func TestABreachOfTheProtocolEndsTheConnection(t *testing.T) {
	write := sent{Command: "WRTE", Arg0: 7, Arg1: 1, Payload: "x"}.Bytes()
	for cause, data := range map[string][]byte{
		"without waiting for OKAY":         slices.Concat(write, write),
		"larger than the limit of 1048576": sent{Command: "WRTE", Payload: strings.Repeat("x", 1<<20+1)}.Bytes()[:24],
		`"SYNC", which has no place`:       sent{Command: "SYNC"}.Bytes(),
	} {
		host, ended := device(t, map[string]Handler{"idle": idle})
		host.Pass(adbhost.Hello, listedKey())
		host.Open(7, "idle")
		must.Get(host.Write(data))
		wantEnd(t, host, ended, cause)
	}
}

func TestAConnectionHasOnlySoManyStreams(t *testing.T) {
	host, _ := device(t, map[string]Handler{"idle": idle})
	host.Pass(adbhost.Hello, listedKey())
	var last uint32
	for id := range uint32(256) {
		last = host.Open(id+1, "idle")
	}
	host.Send(sent{Command: "OPEN", Arg0: 257, Payload: "idle"})
	host.Expect("CLSE")
	host.Send(sent{Command: "CLSE", Arg0: 256, Arg1: last})
	host.Expect("CLSE")
	host.Open(257, "idle")
}

// keyLine leaves out the two numbers that follow from the modulus. The tests that boot use the real adb's keys.
func keyLine(key *rsa.PrivateKey, exponent uint32) string {
	modulus := key.N.Bytes()
	slices.Reverse(modulus)
	data := slices.Concat([]byte{64, 0, 0, 0, 0, 0, 0, 0}, modulus, make([]byte, 256))
	return base64.StdEncoding.EncodeToString(binary.LittleEndian.AppendUint32(data, exponent))
}

func TestParseKeys(t *testing.T) {
	good := keyLine(listedKey(), 65537)
	for _, c := range []struct {
		text    string
		keys    int
		problem string
	}{
		{good, 1, ""},
		{"\ufeff# ours\r\n\r\n  " + good + " me@here\r\n" + good + "\tyou\r\n", 2, ""},
		{"ssh-rsa AAAA\n" + good, 1, "keys:1: error: this is not a key as in adbkey.pub: illegal base64"},
		{good + "\n" + good[:400], 1, "keys:2: error: this is not a key as in adbkey.pub: it has 300 bytes"},
		{keyLine(listedKey(), 1), 0, "its exponent is 1"},
		{good + " me@here" + good + " you@there", 1, "give each key a line of its own"},
		{strings.Repeat(good+"\n", 257), 256, "keys:257: error: there are more than 256 keys"},
	} {
		keys, problems := ParseKeys(must.Get(textfile.Decode("keys", []byte(c.text))))
		if len(keys) != c.keys || (c.problem == "") != (problems == nil) ||
			!strings.Contains(problems.Error(), c.problem) {
			t.Errorf("%.30q: got %d keys and %q, want %d and %q", c.text, len(keys), problems, c.keys, c.problem)
		}
		if len(keys) > 0 && !keys[0].Equal(&listedKey().PublicKey) {
			t.Errorf("%.30q gave another key", c.text)
		}
	}
}

func TestParseShell(t *testing.T) {
	for request, want := range map[string]Shell{
		":":                           {Terminal: true, Type: "dumb"},
		":ls":                         {Line: "ls", Type: "dumb"},
		",v2,raw:":                    {Framed: true, Type: "dumb"},
		",v2,TERM=vt100,new,pty:a:,b": {Line: "a:,b", Framed: true, Terminal: true, Type: "vt100"},
	} {
		if got := ParseShell(request); got != want {
			t.Errorf("%q: got %+v, want %+v", request, got, want)
		}
	}
}

// replay is a host that sends fixed bytes and reads nothing.
type replay struct{ io.Reader }

func (replay) Write(p []byte) (int, error) { return len(p), nil }
func (replay) Close() error                { return nil }

func FuzzConnection(f *testing.F) {
	f.Add(slices.Concat(adbhost.Hello.Bytes(), sent{Command: "AUTH", Arg0: 2, Payload: "signature"}.Bytes()))
	f.Add(slices.Concat(
		sent{Command: "OPEN", Arg0: 1, Payload: "shell,v2,pty:ls\x00"}.Bytes(),
		sent{Command: "WRTE", Arg0: 1, Arg1: 1, Payload: "\x05\x09\x00\x00\x0024x80,0x0"}.Bytes(),
		sent{Command: "OKAY", Arg0: 1, Arg1: 1}.Bytes(), sent{Command: "CLSE", Arg0: 1, Arg1: 1}.Bytes()))
	keys := listed()
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := Challenge(replay{bytes.NewReader(data)}, func() Keys { return keys }, ""); err == nil {
			t.Fatal("fixed bytes passed the challenge")
		}
		s := &Session{conn: replay{bytes.NewReader(data)}, maxPayload: MaxPayload, streams: map[uint32]*Stream{}}
		_ = s.Serve(func(service string) Handler {
			ParseShell(service)
			return func(_ context.Context, stream *Stream) {
				for {
					_, body, err := ReadShell(stream)
					if err != nil {
						return
					}
					_, _, _ = ParseWindowSize(body)
					_, _ = stream.Write(body)
				}
			}
		})
		// wait.Until would sleep for longer than thousands of inputs take.
		for deadline, open := time.Now().Add(wait.Limit), 1; open > 0; runtime.Gosched() {
			s.mu.Lock()
			open = len(s.streams)
			s.mu.Unlock()
			if time.Now().After(deadline) {
				t.Fatal("a stream outlives its connection")
			}
		}
	})
}

func FuzzParseKeys(f *testing.F) {
	f.Add(keyLine(listedKey(), 65537) + " me@here\n")
	f.Fuzz(func(t *testing.T, text string) {
		keys, _ := ParseKeys(textfile.File{Text: text})
		if keys.signed(make([]byte, tokenSize), make([]byte, modulusSize)) {
			t.Error("a key takes zeros for a signature")
		}
	})
}
