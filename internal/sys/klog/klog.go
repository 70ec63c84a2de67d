// Package klog writes log lines to the kernel log, or to stderr in a container.
package klog

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"
)

// Level is a syslog priority.
type Level int32

// The levels in use. A quiet console shows only Error.
const (
	Error   Level = 3
	Warning Level = 4
	Info    Level = 6
	Debug   Level = 7
)

// maxRecord keeps a record below what the kernel accepts in one write; longer lines are split.
const maxRecord = 900

// Logger writes tagged lines. It is safe for concurrent use.
type Logger struct {
	prefix string
	*sink
}

type sink struct {
	level atomic.Int32
	write func(Level, string)
	flush func()
	copy  atomic.Pointer[func(Level, string)]
}

func newLogger(tag string, write func(Level, string), flush func()) *Logger {
	s := &sink{write: write, flush: flush}
	s.level.Store(int32(Info))
	return (&Logger{sink: s}).Tag(tag)
}

// New logs to w, with one Write a line.
func New(tag string, w io.Writer) *Logger {
	return newLogger(tag, func(_ Level, line string) { _, _ = io.WriteString(w, line+"\n") }, func() {})
}

// Func hands each line, with no tag and at every level, to write.
func Func(write func(Level, string)) *Logger {
	l := &Logger{sink: &sink{write: write, flush: func() {}}}
	l.SetLevel(Debug)
	return l
}

// Kernel logs to /dev/kmsg, or like Stderr where that cannot be opened.
// It must not be used in a container, whose kernel log is the host's.
func Kernel(tag string) *Logger {
	kmsg, err := os.OpenFile("/dev/kmsg", os.O_WRONLY, 0)
	if err != nil {
		return Stderr(tag)
	}
	return newLogger(tag, func(level Level, line string) {
		for _, record := range split(line) {
			_, _ = kmsg.WriteString("<" + strconv.Itoa(int(level)) + ">" + record + "\n")
		}
	}, func() {})
}

// split marks each record after the first, so that the middle of a line cannot pose as a line of its own.
func split(line string) (records []string) {
	for len(line) > maxRecord {
		records = append(records, line[:maxRecord])
		line = "... " + line[maxRecord:]
	}
	return append(records, line)
}

// Stderr logs to standard error through a queue, so that a stalled reader stalls nobody.
// When the queue is full, lines are counted and dropped.
func Stderr(tag string) *Logger { return queued(tag, os.Stderr) }

func queued(tag string, w io.Writer) *Logger {
	type entry struct {
		line    string
		flushed chan struct{}
	}
	queue := make(chan entry, 2048)
	var dropped atomic.Int64
	go func() {
		for e := range queue {
			if n := dropped.Swap(0); n > 0 {
				_, _ = fmt.Fprintf(w, "%s: %d log lines were dropped: nobody was reading\n", tag, n)
			}
			if e.flushed != nil {
				close(e.flushed)
			} else {
				_, _ = io.WriteString(w, e.line+"\n")
			}
		}
	}()
	write := func(_ Level, line string) {
		select {
		case queue <- entry{line: line}:
		default:
			dropped.Add(1)
		}
	}
	flush := func() {
		deadline, flushed := time.After(time.Second), make(chan struct{})
		select {
		case queue <- entry{flushed: flushed}:
			select {
			case <-flushed:
			case <-deadline:
			}
		case <-deadline:
		}
	}
	return newLogger(tag, write, flush)
}

// Tag returns a logger for the same destination whose lines start with "tag: ".
func (l *Logger) Tag(tag string) *Logger { return &Logger{tag + ": ", l.sink} }

// SetLevel drops lines less important than level, under every tag. The default is Info.
func (l *Logger) SetLevel(level Level) { l.level.Store(int32(level)) }

// CopyTo also hands each later line, under every tag, to write, which must not block.
func (l *Logger) CopyTo(write func(Level, string)) { l.copy.Store(&write) }

// Flush waits, for a second at most, until queued lines are written.
func (l *Logger) Flush() { l.flush() }

// Errorf logs a failure.
func (l *Logger) Errorf(format string, args ...any) { l.Logf(Error, format, args...) }

// Warnf logs something that is wrong but was worked around.
func (l *Logger) Warnf(format string, args ...any) { l.Logf(Warning, format, args...) }

// Infof logs an ordinary event.
func (l *Logger) Infof(format string, args ...any) { l.Logf(Info, format, args...) }

// Debugf logs detail that is off by default.
func (l *Logger) Debugf(format string, args ...any) { l.Logf(Debug, format, args...) }

// Logf logs exactly one line: control characters are escaped, so no argument can forge another.
func (l *Logger) Logf(level Level, format string, args ...any) {
	if level > Level(l.level.Load()) {
		return
	}
	line := l.prefix + Escape(fmt.Sprintf(format, args...))
	l.write(level, line)
	if write := l.copy.Load(); write != nil {
		(*write)(level, line)
	}
}

// Lines logs each line of text by itself. It is for the program's own text, such as a list of problems.
func (l *Logger) Lines(level Level, text string) {
	for line := range strings.Lines(text) {
		l.Logf(level, "%s", strings.TrimSuffix(line, "\n"))
	}
}

// Escape spells out, as Go does, whatever could break a line, reorder it or drive a terminal.
func Escape(s string) string {
	if !strings.ContainsFunc(s, needsEscape) {
		return s
	}
	var b strings.Builder
	for len(s) > 0 {
		r, n := utf8.DecodeRuneInString(s)
		if needsEscape(r) {
			quoted := strconv.Quote(s[:n])
			b.WriteString(quoted[1 : len(quoted)-1])
		} else {
			b.WriteString(s[:n])
		}
		s = s[n:]
	}
	return b.String()
}

func needsEscape(r rune) bool {
	if r < utf8.RuneSelf {
		return unicode.IsControl(r)
	}
	return r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}
