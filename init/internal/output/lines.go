package output

import (
	"bytes"
	"time"

	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/ratelimit"
)

const maxLine = 1024

// Lines copies a process's output to the log, at a rate that leaves room for others.
type Lines struct {
	log     *klog.Logger
	partial []byte
	limit   ratelimit.Limiter
}

// NewLines returns a Lines for one process.
func NewLines(log *klog.Logger) *Lines { return &Lines{log: log} }

// Add logs the lines that text completes.
func (l *Lines) Add(text []byte) {
	now := time.Now()
	for line := range bytes.Lines(text) {
		l.partial = append(l.partial, line[:min(len(line), maxLine-len(l.partial))]...)
		if line[len(line)-1] == '\n' {
			l.emit(now)
		}
	}
}

// Flush logs a last line that has no end.
func (l *Lines) Flush() {
	if len(l.partial) > 0 {
		l.emit(time.Now())
	}
}

func (l *Lines) emit(now time.Time) {
	ok, dropped := l.limit.Allow(now)
	if dropped > 0 {
		l.log.Warnf("%d lines came too fast and are left out", dropped)
	}
	if ok {
		l.log.Infof("%s", bytes.TrimRight(l.partial, "\r\n"))
	}
	l.partial = l.partial[:0]
}
