package adbd

import (
	"context"
	"io"

	"github.com/seinit/seinit/internal/proto/link"
)

// runRaw runs a line in the root shell, with the stream as its standard input, output and error.
func runRaw(ctx context.Context, line string, stream io.ReadWriter) error {
	input := make(chan message)
	go func() {
		for {
			buf := make([]byte, 64<<10)
			n, err := stream.Read(buf)
			if err != nil {
				return
			}
			select {
			case input <- message{kind: link.Stdin, body: buf[:n]}:
			case <-ctx.Done():
				return
			}
		}
	}()
	_, err := run(ctx, link.Request{Args: []string{"-c", line}}, client{input: input, stdout: stream})
	return err
}
