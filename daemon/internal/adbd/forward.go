package adbd

import (
	"cmp"
	"context"
	"io"
	"net"
	"time"
)

// forwardTo returns the service behind 'adb forward' for one kind of target. It tries each prefix before the argument.
func forwardTo(network string, prefixes ...string) service {
	return func(ctx context.Context, target string, stream io.ReadWriteCloser) {
		var firstErr error
		for _, prefix := range prefixes {
			conn, err := new(net.Dialer).DialContext(ctx, network, prefix+target)
			if err == nil {
				relay(ctx, stream, conn)
				return
			}
			firstErr = cmp.Or(firstErr, err)
		}
		// Whatever is written to the stream would pass for the target's answer.
		warnf("adb forward: %v", firstErr)
	}
}

// relay ends when either side closes, since a stream cannot be closed in one direction.
func relay(ctx context.Context, stream io.ReadWriteCloser, conn net.Conn) {
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.SetDeadline(time.Now().Add(drainLimit)) })()
	go func() {
		_, _ = io.Copy(stream, conn) // an error on either side shows as the end on the other
		stream.Close()
	}()
	if _, err := io.Copy(conn, stream); err != nil {
		<-ctx.Done() // a target that has stopped reading may still have answered
	}
}
