package adbd

import (
	"context"
	"fmt"
	"io"
	"time"

	"github.com/seinit/seinit/internal/proto/adb"
	"github.com/seinit/seinit/internal/proto/link"
)

// shellService is behind 'adb shell' and 'adb logcat'. Its argument starts with the options.
func shellService(ctx context.Context, argument string, stream io.ReadWriteCloser) {
	shell := adb.ParseShell(argument)
	var request link.Request
	if shell.Line != "" {
		request.Args = []string{"-c", shell.Line}
	}
	if shell.Terminal {
		request.Terminal = &link.Terminal{Type: shell.Type}
	}
	if !shell.Framed {
		report(stream, runUnframed(ctx, request, stream))
		return
	}
	status, err := runFramed(ctx, request, stream)
	if err != nil {
		report(adb.ShellWriter{Stream: stream, Kind: adb.Stderr}, err)
		status = 255
	}
	_, _ = adb.ShellWriter{Stream: stream, Kind: adb.Exit}.Write([]byte{byte(status)}) // adb may have gone
}

// execService is behind 'adb exec-out' and 'adb exec-in'.
func execService(ctx context.Context, line string, stream io.ReadWriteCloser) {
	report(stream, runRaw(ctx, line, stream))
}

// report shows adb's user an error, if there is one.
func report(w io.Writer, err error) {
	if err != nil {
		fmt.Fprintf(w, "adbd: %v\n", err)
	}
}

// sizeWait is how long a command waits for the size of its terminal, which adb sends first if it has one.
const sizeWait = time.Second

func runFramed(ctx context.Context, request link.Request, stream io.ReadWriter) (int, error) {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	messages := receiveMessages(ctx, hangUp, func() (message, error) { return readShell(stream) })
	var first message
	if request.Terminal != nil {
		select {
		case first = <-messages:
			request.Terminal.Rows, request.Terminal.Cols = first.size.Rows, first.size.Cols
		case <-time.After(sizeWait):
		}
	}
	stdout := adb.ShellWriter{Stream: stream, Kind: adb.Stdout}
	return run(ctx, request, client{
		feed: func(in *input) {
			in.take(first)
			in.takeAll(messages)
		},
		stdout: stdout,
		stderr: adb.ShellWriter{Stream: stream, Kind: adb.Stderr},
		probe:  func() { _, _ = stdout.Write(nil) }, // adb's server closes the stream if its client has gone
	})
}

func readShell(stream io.Reader) (message, error) {
	kind, body, err := adb.ReadShell(stream)
	var m message
	switch {
	case err != nil:
	case kind == adb.Stdin:
		m.kind, m.body = link.Stdin, body
	case kind == adb.CloseStdin:
		m.kind = link.StdinEOF
	case kind == adb.WindowSize:
		m.kind = link.Resize
		m.size.Rows, m.size.Cols, err = adb.ParseWindowSize(body)
	}
	return m, err
}

// runRaw runs a line in the root shell, with the stream as its standard input, output and error.
func runRaw(ctx context.Context, line string, stream io.ReadWriter) error {
	return runUnframed(ctx, link.Request{Args: []string{"-c", line}}, stream)
}

// drainLimit is how long what adb sent before it closed a stream may take to be used.
const drainLimit = 10 * time.Second

// runUnframed takes the close of the stream for the end of the input, since adb has no other way to say that.
// A command that was sent nothing is hung up on at once.
func runUnframed(ctx context.Context, request link.Request, stream io.ReadWriter) error {
	draining, hangUp := context.WithCancel(context.WithoutCancel(ctx))
	defer hangUp()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(drainLimit, hangUp) })()
	_, err := run(draining, request, client{stdout: stream, feed: func(in *input) {
		sent, _ := io.Copy(in, stream) // every way to end is the end of the input
		in.end()
		if sent == 0 {
			hangUp()
		}
	}})
	return err
}
