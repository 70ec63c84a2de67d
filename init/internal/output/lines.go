package output

import (
	"bytes"
	"time"

	"github.com/seinit/seinit/internal/klog"
)

const (
	maxLine        = 1024
	linesPerSecond = 200
)

// Lines copies a process's output to the log, at a rate that leaves room for others.
type Lines struct {
	log     *klog.Logger
	partial []byte
	second  time.Time
	count   int
}

// NewLines returns a Lines for one process.
func NewLines(log *klog.Logger) *Lines { return &Lines{log: log} }

// Add logs the lines that text completes.
func (l *Lines) Add(text []byte) {
	if now := time.Now(); now.Sub(l.second) >= time.Second {
		l.second, l.count = now, 0
	}
	for line := range bytes.Lines(text) {
		if l.count > linesPerSecond {
			return
		}
		l.partial = append(l.partial, line[:min(len(line), maxLine-len(l.partial))]...)
		if line[len(line)-1] == '\n' {
			l.Flush()
		}
	}
}

// Flush logs a last line that has no end.
func (l *Lines) Flush() {
	if len(l.partial) == 0 {
		return
	}
	if l.count++; l.count > linesPerSecond {
		l.log.Warnf("more than %d lines a second; the rest are left out of this log", linesPerSecond)
	} else {
		l.log.Infof("%s", bytes.TrimRight(l.partial, "\r\n"))
	}
	l.partial = l.partial[:0]
}
