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

func TestOwnBurstAndInterval(t *testing.T) {
	l := Limiter{Burst: 2, Interval: time.Minute}
	for i, step := range []struct {
		second int64
		want   bool
	}{{0, true}, {0, true}, {0, false}, {59, false}, {60, true}, {60, false}} {
		if ok, _ := l.Allow(time.Unix(step.second, 0)); ok != step.want {
			t.Errorf("line %d, at %d s: got %v", i+1, step.second, ok)
		}
	}
}
