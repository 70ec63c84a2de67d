// Package wait gives the waits of tests a deadline.
package wait

import (
	"context"
	"sync"
	"testing"
	"time"
)

// Limit is there to end a test that hangs, so it is far above what an emulated guest needs on a busy machine.
const Limit = 5 * time.Minute

// Context is t.Context with the deadline Limit, for a tool or a call that may hang.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Limit)
	t.Cleanup(cancel)
	return ctx
}

// Until waits until done returns true.
func Until(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Limit); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Receive waits for a value from a channel. A closed channel gives the zero value.
func Receive[T any](t testing.TB, what string, from <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-from:
	case <-time.After(Limit):
		t.Fatalf("gave up waiting for %s", what)
	}
	return value
}

// Group waits for the goroutines of a group.
func Group(t testing.TB, what string, group *sync.WaitGroup) {
	t.Helper()
	done := make(chan struct{})
	go func() {
		group.Wait()
		close(done)
	}()
	Receive(t, what, done)
}
