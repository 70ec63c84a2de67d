package ratelimit

import (
	"testing"
	"time"
)

func TestBurstThenRate(t *testing.T) {
	var l Limiter
	now := time.Unix(1000, 0)
	passed := func() (n, dropped int) {
		for range 1000 {
			if ok, d := l.Allow(now); ok {
				n, dropped = n+1, dropped+d
			}
		}
		return n, dropped
	}
	for _, step := range []struct {
		after           time.Duration
		passed, dropped int
	}{{0, 200, 0}, {time.Second, 10, 800}, {time.Hour, 200, 990}} {
		now = now.Add(step.after)
		if n, dropped := passed(); n != step.passed || dropped != step.dropped {
			t.Errorf("after %v: %d passed and %d were reported dropped, want %+v", step.after, n, dropped, step)
		}
	}
}
