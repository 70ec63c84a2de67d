package rig

import (
	"io"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/wait"
)

// commandLimit is the deadline of a whole command.
func commandLimit(t testing.TB) time.Duration {
	if _, isBenchmark := t.(*testing.B); isBenchmark || os.Getenv("SEINIT_SOAK") != "" {
		return 2 * time.Hour
	}
	return 2 * wait.Limit
}

// Expect reads from a terminal or a pipe until text has appeared, and no further.
func Expect(t testing.TB, r io.Reader, text string) {
	t.Helper()
	var mu sync.Mutex
	var seen strings.Builder
	result := make(chan error, 1)
	go func() {
		buf := make([]byte, 1)
		for !strings.HasSuffix(seen.String(), text) {
			if _, err := io.ReadFull(r, buf); err != nil {
				result <- err
				return
			}
			mu.Lock()
			seen.Write(buf)
			mu.Unlock()
		}
		result <- nil
	}()
	err := os.ErrDeadlineExceeded
	select {
	case err = <-result:
	case <-time.After(wait.Limit):
	}
	if err != nil {
		mu.Lock()
		defer mu.Unlock()
		t.Fatalf("%v before %q, after:\n%s", err, text, seen.String())
	}
}
