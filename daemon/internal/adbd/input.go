package adbd

import (
	"context"
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/proto/link"
)

const probeInterval = time.Second

// input is adbd's side of a command's standard input.
type input struct {
	file     *os.File
	terminal bool
	// probe, if set, sends the client empty output. While the input is full, nothing on the way to the client
	// reads from it, so only a failed write can show that it has gone.
	probe func()
}

// Write never fails, since a command need not read its input.
func (in *input) Write(p []byte) (int, error) {
	for rest := p; ; in.probe() {
		if in.probe != nil {
			_ = in.file.SetWriteDeadline(time.Now().Add(probeInterval)) // it fails only once closed
		}
		n, err := in.file.Write(rest)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return len(p), nil
		}
		rest = rest[n:]
	}
}

func (in *input) end() {
	if in.terminal {
		_, _ = in.Write([]byte("\x04"))
	} else {
		in.file.Close()
	}
}

func (in *input) resize(size link.Terminal) {
	raw, err := in.file.SyscallConn()
	if err != nil || !in.terminal {
		return
	}
	_ = raw.Control(func(fd uintptr) { // a closed terminal needs no size
		_ = unix.IoctlSetWinsize(int(fd), unix.TIOCSWINSZ, &unix.Winsize{Row: size.Rows, Col: size.Cols})
	})
}

// message is what a client sends to a command. Kinds other than Stdin, StdinEOF and Resize do nothing.
type message struct {
	kind link.Kind
	body []byte        // of Stdin
	size link.Terminal // of Resize
}

func (in *input) take(m message) {
	switch m.kind {
	case link.Stdin:
		_, _ = in.Write(m.body)
	case link.StdinEOF:
		in.end()
	case link.Resize:
		in.resize(m.size)
	}
}

func (in *input) takeAll(messages <-chan message) {
	for m := range messages {
		in.take(m)
	}
}

// receiveMessages yields what next returns until that fails or ctx ends, and then hangs up.
func receiveMessages(ctx context.Context, hangUp func(), next func() (message, error)) <-chan message {
	messages := make(chan message)
	go func() {
		defer close(messages)
		defer hangUp()
		for {
			m, err := next()
			if err != nil {
				return
			}
			select {
			case messages <- m:
			case <-ctx.Done():
				return
			}
		}
	}()
	return messages
}
