// Package remote reaches a running system: it runs commands there and pushes files, over the link to its adbd.
package remote

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"regexp"
	"strings"

	"github.com/seinit/seinit/internal/proto/link"
)

// ErrLost means that the link ended before the command did.
var ErrLost = errors.New("the link to the system was lost")

// Dial opens a stream to a system's adbd.
type Dial func(context.Context) (net.Conn, error)

// Command is something to run in a system's root shell.
type Command struct {
	link.Request
	Stdin          io.Reader // nil for none
	Stdout, Stderr io.Writer
	Resizes        <-chan link.Terminal
	Started        func() // may be nil
}

// ShellArgs returns the Request.Args for a command line. One word is shell text; several are each taken literally.
func ShellArgs(words ...string) []string {
	switch len(words) {
	case 0:
		return nil
	case 1:
		return []string{"-c", words[0]}
	}
	plain := regexp.MustCompile(`^[\w./:=,+@%-]+$`)
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if !plain.MatchString(word) {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return []string{"-c", strings.Join(quoted, " ")}
}

// Run runs a command and returns its exit status. If ctx ends first, the command is hung up on.
func (dial Dial) Run(ctx context.Context, c Command) (int, error) {
	conn, err := dial(ctx)
	if err != nil {
		return 0, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// Closing can wait on a guest that hangs, and so can reading and writing.
	context.AfterFunc(ctx, func() { conn.Close() })
	type result struct {
		status int
		err    error
	}
	done := make(chan result, 1)
	go func() {
		status, err := c.converse(ctx, link.NewStream(conn))
		done <- result{status, err}
	}()
	select {
	case r := <-done:
		if r.err == nil || ctx.Err() == nil {
			return r.status, r.err
		}
	case <-ctx.Done():
	}
	return 0, context.Cause(ctx)
}

func (c Command) converse(ctx context.Context, stream *link.Stream) (status int, err error) {
	// A command can end the link before this call has returned, which then fails although the request
	// arrived. So only the replies say how far it got; if there are none, Receive fails too.
	_ = stream.SendJSON(link.Start, c.Request)
	for {
		kind, body, err := stream.Receive()
		if err != nil {
			return 0, ErrLost
		}
		switch kind {
		case link.Started:
			if c.Started != nil {
				c.Started()
			}
			go c.sendInput(stream)
			go c.sendResizes(ctx, stream)
		case link.Stdout:
			_, err = c.Stdout.Write(body)
		case link.Stderr:
			_, err = c.Stderr.Write(body)
		case link.Exit:
			err = json.Unmarshal(body, &status)
			return status, err
		case link.Failure:
			err = fmt.Errorf("adbd: %s", body)
		default:
			err = fmt.Errorf("adbd sent a message of the unknown kind %d", kind)
		}
		if err != nil {
			return 0, err
		}
	}
}

// A failed send shows as ErrLost on the receiving side, and input that cannot be read has ended.
func (c Command) sendInput(stream *link.Stream) {
	if c.Stdin != nil {
		_, _ = io.Copy(stream.Writer(link.Stdin), c.Stdin)
	}
	_ = stream.Send(link.StdinEOF, nil)
}

func (c Command) sendResizes(ctx context.Context, stream *link.Stream) {
	for {
		select {
		case <-ctx.Done():
			return
		case size := <-c.Resizes:
			_ = stream.SendJSON(link.Resize, size)
		}
	}
}

// Output runs a command once the boot has completed, and returns what it printed. If it fails, that is the error.
func (dial Dial) Output(ctx context.Context, words ...string) (string, error) {
	var out bytes.Buffer
	status, err := dial.Run(ctx, Command{
		Request: link.Request{Args: ShellArgs(words...), AfterBoot: true}, Stdout: &out, Stderr: &out,
	})
	if err != nil && ctx.Err() != nil {
		return "", err // Run has not waited for the command, so out may still be written to
	}
	said := strings.TrimSpace(out.String())
	if err == nil && status != 0 {
		err = errors.New(cmp.Or(said, fmt.Sprintf("it ended with status %d", status)))
	}
	return said, err
}
