package logd

import (
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/seinit/seinit/daemon/internal/logstore"
)

// A log takes the records of all sources. Its methods are safe for concurrent use, and never wait for the disk.
type log struct {
	store logstore.Store
	// changed has a value if something was written since the archiver last took one.
	changed chan struct{}

	mu     sync.Mutex
	writer *logstore.Writer
	limits *limits
	lost   map[string]int64 // by service, the bytes of output that were dropped
	failed int              // how many records could not be written, and why
	whyNot error
}

func newLog(store logstore.Store) (*log, error) {
	writer, err := store.NewWriter()
	return &log{
		store: store, changed: make(chan struct{}, 1),
		writer: writer, limits: newLimits(store.Size), lost: map[string]int64{},
	}, err
}

// add stores a record, or returns false if its writer sends too much. It sets the record's time from its uptime.
func (l *log) add(from writer, r logstore.Record) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	allowed := l.limits.allow(from, r, uptime())
	if allowed {
		l.write(r)
	}
	return allowed
}

// lose counts output of a service that was dropped before it was cut into lines.
func (l *log) lose(service string, bytes int64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if bytes > 0 {
		l.lost[service] += bytes
	}
}

// notef stores a line of logd's own.
func (l *log) notef(b logstore.Buffer, priority logstore.Priority, format string, args ...any) {
	l.add(writer{name: "logd"}, note(b, priority, fmt.Sprintf(format, args...)))
}

func note(b logstore.Buffer, priority logstore.Priority, text string) logstore.Record {
	return logstore.Record{
		Buffer: b, Uptime: uptime(), Priority: priority, PID: int32(os.Getpid()), Tag: "logd", Text: text,
	}
}

func (l *log) write(r logstore.Record) {
	r.Time = time.Now().Add(r.Uptime - uptime())
	if err := l.writer.Add(r); err != nil {
		l.failed++
		l.whyNot = err
	}
	l.wakeArchiver()
}

func (l *log) wakeArchiver() {
	select {
	case l.changed <- struct{}{}:
	default:
	}
}

// reportDrops says how many records were left out since the last call.
func (l *log) reportDrops() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, d := range l.limits.takeDrops(uptime()) {
		l.write(note(d.buffer, 'W', fmt.Sprintf("%s logs too fast: %d lines dropped", d.name, d.lines)))
	}
	for service, bytes := range l.lost {
		l.write(note(logstore.Main, 'W', fmt.Sprintf("%s logs too fast: %d bytes dropped", service, bytes)))
	}
	clear(l.lost)
	if failed := l.failed; failed > 0 {
		l.write(note(logstore.System, 'E', fmt.Sprintf("%d lines dropped: %v", failed, l.whyNot)))
		if l.failed == failed {
			l.failed = 0
		} else {
			l.failed = failed
		}
	}
}

func (l *log) clearMemory(b logstore.Buffer) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.writer.Clear(b)
}
