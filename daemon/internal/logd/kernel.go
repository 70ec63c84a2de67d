package logd

import (
	"context"
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/logstore"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/sys/klog"
)

// readKernel takes the records of /dev/kmsg, from where an earlier logd of this boot left off.
func readKernel(ctx context.Context, l *log) error {
	kmsg, err := os.OpenFile("/dev/kmsg", os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer kmsg.Close()
	position, err := os.OpenFile(filepath.Join(l.store.Memory, "kernel-position"), os.O_RDWR|os.O_CREATE, 0o644)
	if err != nil {
		return err
	}
	defer position.Close()
	var next uint64
	_ = binary.Read(position, binary.LittleEndian, &next) // empty at the first start

	var kernelTime kernelClock
	buffer := make([]byte, 8<<10)
	return follow(ctx, kmsg, func(fd int) error {
		n, err := unix.Read(fd, buffer)
		if errors.Is(err, unix.EPIPE) {
			return nil // the next record's number tells how many were overwritten
		} else if err != nil {
			return err
		}
		m, ok := parseKmsg(string(buffer[:n]))
		if !ok || m.number < next {
			return nil
		}
		if m.number > next {
			// Both buffers get the note, since denials may be among the lines.
			for _, b := range []logstore.Buffer{logstore.Kernel, logstore.Audit} {
				l.notef(b, 'W', "the kernel overwrote its log before it was read: %d lines dropped", m.number-next)
			}
		}
		from, r := m.record()
		r.Uptime = uptime() - kernelTime.age(m.stamp, clock(unix.CLOCK_MONOTONIC))
		l.add(from, r)
		next = m.number + 1
		_, _ = position.WriteAt(binary.LittleEndian.AppendUint64(nil, next), 0) // at worst, a restart repeats lines
		return nil
	})
}

// KernelRecord returns one record of /dev/kmsg as logd would store it, with the time that the kernel stamped on it.
func KernelRecord(raw string) (logstore.Record, bool) {
	m, ok := parseKmsg(raw)
	_, r := m.record()
	r.Text = klog.Escape(r.Text)
	r.Uptime, r.Time = m.stamp, time.Now().Add(m.stamp-clock(unix.CLOCK_MONOTONIC))
	return r, ok
}

// A kernelClock relates the kernel log's stamps to CLOCK_MONOTONIC, which starts later and runs at another rate.
type kernelClock struct{ offset, last time.Duration }

// age returns how long ago a record was made. The least delay that was seen counts as none.
func (c *kernelClock) age(stamp, now time.Duration) time.Duration {
	const drift = 2000 // the clocks differ by at most one part in this many
	if c.last != 0 {
		c.offset += (now - c.last) / drift
	}
	c.offset, c.last = min(c.offset, now-stamp), now
	return now - stamp - c.offset
}

// A kmsg is one record of the kernel log.
type kmsg struct {
	priority int // with the facility
	number   uint64
	stamp    time.Duration
	text     string
}

// parseKmsg reads "PRIORITY,NUMBER,MICROSECONDS,FLAGS;TEXT". The lines after the first describe a device.
func parseKmsg(record string) (kmsg, bool) {
	line, _, _ := strings.Cut(record, "\n")
	head, text, found := strings.Cut(line, ";")
	fields := strings.Split(head, ",")
	if !found || len(fields) < 3 {
		return kmsg{}, false
	}
	priority, priorityErr := strconv.ParseUint(fields[0], 10, 16)
	number, numberErr := strconv.ParseUint(fields[1], 10, 64)
	micros, microsErr := strconv.ParseUint(fields[2], 10, 52)
	m := kmsg{int(priority), number, time.Duration(micros) * time.Microsecond, unescapeKmsg(text)}
	return m, errors.Join(priorityErr, numberErr, microsErr) == nil
}

// unescapeKmsg undoes the kernel's \xNN, which it also uses for backslashes and all of UTF-8.
func unescapeKmsg(text string) string {
	var plain []byte
	for {
		before, rest, found := strings.Cut(text, `\x`)
		n, err := strconv.ParseUint(rest[:min(2, len(rest))], 16, 8)
		if !found || err != nil || len(rest) < 2 {
			return string(plain) + text
		}
		plain, text = append(append(plain, before...), byte(n)), rest[2:]
	}
}

// auditForm matches the start of SELinux's own records: decisions, and errors such as a refused transition.
var auditForm = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^audit: type=140[01] audit\([\d.:]+\): `)
})

// ownDecision matches the start of what init, installd and zygote log for a check of their own.
var ownDecision = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`^avc: +(denied|granted) `) })

// record sorts a message into its buffer. No process can write with the kernel's facility, which is 0.
// A denial is known by how it starts, since the rest of a message may quote anybody.
func (m kmsg) record() (writer, logstore.Record) {
	r := logstore.Record{Priority: logstore.FromSyslog(m.priority), Text: m.text}
	fromKernel := m.priority>>3 == 0
	switch {
	case fromKernel && auditForm().MatchString(m.text):
		r.Buffer, r.Priority, r.Tag, r.Text = logstore.Audit, 'W', "audit", strings.TrimPrefix(m.text, "audit: ")
	case fromKernel:
		r.Buffer, r.Tag = logstore.Kernel, "kernel"
		return writer{name: "kernel"}, r
	case ownDecision().MatchString(m.text):
		r.Buffer, r.Priority, r.Tag, r.Sender = logstore.Audit, 'W', "audit", "kmsg"
	default:
		r.Buffer, r.Sender = logstore.System, "kmsg"
		r.Tag, r.Text = cutTag(m.text, "user")
		return writer{name: "kmsg"}, r
	}
	// Each domain has its own limit, so that one's denials cannot hide another's.
	_, source, _ := strings.Cut(m.text, " scontext=")
	source, _, _ = strings.Cut(source, " ")
	return writer{name: "audit of " + domain.Type(source)}, r
}
