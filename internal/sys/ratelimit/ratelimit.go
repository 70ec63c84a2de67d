// Package ratelimit bounds how many log lines other processes can cause.
package ratelimit

import (
	"cmp"
	"sync"
	"time"
)

// By default a Limiter lets Burst lines through at once, and after that one each Interval.
const (
	Burst    = 200
	Interval = 100 * time.Millisecond
)

// Limiter is a token bucket. The zero value is full, and safe for concurrent use.
type Limiter struct {
	// Burst and Interval, if set, replace the defaults.
	Burst    int
	Interval time.Duration

	mu      sync.Mutex
	full    time.Time // when the bucket will be full again
	dropped int
}

// Allow reports whether a line may be logged now and, if so, how many were dropped since the last one.
func (l *Limiter) Allow(now time.Time) (ok bool, dropped int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.full.Before(now) {
		l.full = now
	}
	burst, interval := cmp.Or(l.Burst, Burst), cmp.Or(l.Interval, Interval)
	if l.full.Sub(now) > time.Duration(burst-1)*interval {
		l.dropped++
		return false, 0
	}
	l.full = l.full.Add(interval)
	dropped, l.dropped = l.dropped, 0
	return true, dropped
}
