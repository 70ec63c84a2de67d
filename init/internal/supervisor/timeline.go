package supervisor

import (
	"time"

	"github.com/seinit/seinit/internal/proto/initctl"
)

const maxSpans = 4096

// A timeline records the boot: all that starts before sys.boot_completed is set and the queue is empty.
type timeline struct {
	spans  []*span
	closed bool
}

// A nil span records nothing.
type span initctl.Span

func (t *timeline) add(s initctl.Span, now time.Duration) *span {
	if t.closed || len(t.spans) == maxSpans {
		return nil
	}
	s.Start, s.Unfinished = seconds(now), true
	t.spans = append(t.spans, (*span)(&s))
	return (*span)(&s)
}

func (s *span) end(now time.Duration) {
	if s != nil && s.Unfinished {
		s.Duration, s.Unfinished = s.until(now), false
	}
}

func (s *span) until(now time.Duration) initctl.Seconds {
	return seconds(max(0, now-time.Duration(s.Start*1e9)))
}

func (t *timeline) snapshot(now time.Duration) []initctl.Span {
	spans := make([]initctl.Span, len(t.spans))
	for i, s := range t.spans {
		spans[i] = initctl.Span(*s)
		if s.Unfinished {
			spans[i].Duration = s.until(now)
		}
	}
	return spans
}

func seconds(d time.Duration) initctl.Seconds { return initctl.Seconds(d.Microseconds()) / 1e6 }
