package remote

import (
	"cmp"
	"io"
	"os"
	"os/signal"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/term"

	"github.com/seinit/seinit/internal/proto/link"
)

// OnTerminal reports whether the user is typing at a terminal and looking at one.
func OnTerminal() bool {
	return term.IsTerminal(syscall.Stdin) && term.IsTerminal(syscall.Stdout) && !inBackground()
}

// inBackground reports whether touching the terminal would get this process stopped.
func inBackground() bool {
	foreground, err := unix.IoctlGetUint32(syscall.Stdin, unix.TIOCGPGRP)
	return err == nil && int(foreground) != syscall.Getpgrp()
}

// Stdin returns standard input, or nothing for a job in the background of a terminal.
func Stdin() io.Reader {
	if inBackground() {
		return strings.NewReader("")
	}
	return os.Stdin
}

// MakeRaw passes every key on as it is typed, Ctrl-C too, until restore is called.
// It does nothing unless standard input is a terminal.
func MakeRaw() (restore func()) {
	if inBackground() {
		return func() {}
	}
	before, err := term.MakeRaw(syscall.Stdin)
	if err != nil {
		return func() {}
	}
	return func() { _ = term.Restore(syscall.Stdin, before) } // a terminal that has gone needs none
}

// UseTerminal makes the command run on a terminal that mirrors the user's. The user's is raw from
// the command's start, so that Ctrl-C still ends a wait for the boot, until release is called.
func (c *Command) UseTerminal() (release func()) {
	size := func() link.Terminal {
		cols, rows, _ := term.GetSize(syscall.Stdout) // zero if it is not a terminal
		return link.Terminal{
			Type: cmp.Or(os.Getenv("TERM"), "vt100"),
			Rows: uint16(cmp.Or(max(rows, 0), 24)),
			Cols: uint16(cmp.Or(max(cols, 0), 80)),
		}
	}
	changes, resizes, released := make(chan os.Signal, 1), make(chan link.Terminal), make(chan struct{})
	signal.Notify(changes, syscall.SIGWINCH)
	go func() {
		for range changes {
			select {
			case resizes <- size():
			case <-released:
			}
		}
	}()
	var raw sync.Once
	restore, started := func() {}, c.Started
	c.Terminal, c.Resizes = new(size()), resizes
	c.Started = func() {
		if started != nil {
			started()
		}
		raw.Do(func() { restore = MakeRaw() })
	}
	return func() {
		signal.Stop(changes)
		close(changes)
		close(released)
		raw.Do(func() {})
		restore()
	}
}

// EscapeKey is Ctrl-], which leaves a system that no longer answers.
const EscapeKey = 0x1d

// Keys shares one input among commands that run one after another, losing nothing in between.
type Keys chan []byte

// ReadKeys reads input for ever. Its end is not passed on, as a console has none.
// If escape is not nil, it is called for EscapeKey.
func ReadKeys(input io.Reader, escape func()) Keys {
	keys := make(Keys, 256)
	go func() {
		for {
			buf := make([]byte, 4096)
			n, err := input.Read(buf)
			if n == 1 && buf[0] == EscapeKey && escape != nil {
				escape()
			} else if n > 0 {
				keys <- buf[:n]
			}
			if err != nil {
				return
			}
		}
	}()
	return keys
}

// Until returns a reader of the keys that ends when done is closed.
func (k Keys) Until(done <-chan struct{}) io.Reader { return &keyReader{keys: k, done: done} }

type keyReader struct {
	keys Keys
	done <-chan struct{}
	rest []byte
}

func (r *keyReader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 {
		select {
		case r.rest = <-r.keys:
		case <-r.done:
			return 0, io.EOF
		}
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}
