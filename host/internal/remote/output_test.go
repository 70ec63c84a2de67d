package remote

import (
	"context"
	"errors"
	"net"
	"testing"

	"github.com/seinit/seinit/internal/proto/link"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// answering returns a Dial to an adbd that reads the request and then calls answer.
func answering(answer func(*link.Stream)) Dial {
	return func(context.Context) (net.Conn, error) {
		host, guest := net.Pipe()
		go func() {
			defer guest.Close()
			stream := link.NewStream(guest)
			if _, _, err := stream.Receive(); err == nil {
				answer(stream)
			}
		}()
		return host, nil
	}
}

func TestASilentFailureNamesItsStatus(t *testing.T) {
	dial := answering(func(stream *link.Stream) { _ = stream.SendJSON(link.Exit, 3) })
	if _, err := dial.Output(wait.Context(t), "false"); err == nil || err.Error() != "it ended with status 3" {
		t.Errorf("got %v", err)
	}
}

func TestTheOutputOfACancelledCommandIsNotRead(t *testing.T) {
	ctx, cancel := context.WithCancel(wait.Context(t))
	defer cancel()
	dial := answering(func(stream *link.Stream) {
		for sent := 0; stream.Send(link.Stdout, []byte("y\n")) == nil; sent++ {
			if sent == 10 {
				cancel()
			}
		}
	})
	if said, err := dial.Output(ctx, "yes"); said != "" || !errors.Is(err, context.Canceled) {
		t.Errorf("got %q, %v", said, err)
	}
}
