package adbd

import (
	"context"
	"fmt"
	"io"
)

// A service answers one stream that adb has opened as "NAME:ARGUMENT". It runs in adbd's domain.
// The stream is closed when it returns, and ctx ends when adb closes the stream or vanishes.
type service func(ctx context.Context, argument string, stream io.ReadWriteCloser)

// services holds what adb may open, by name.
var services = map[string]service{
	"exec": execService,
	"sync": syncService,
}

// execService is behind 'adb exec-out' and 'adb exec-in'.
func execService(ctx context.Context, line string, stream io.ReadWriteCloser) {
	if err := runRaw(ctx, line, stream); err != nil {
		fmt.Fprintf(stream, "adbd: %v\n", err)
	}
}
