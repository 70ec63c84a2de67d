// Package logstore is the stored log: its format, and how it is written, moved to the disk and read.
//
// Each buffer of each boot is a series of numbered files, its segments. They are written to a folder in memory, so
// that no writer waits for a disk, and copied from there to a folder on the disk. docs/formats.md has the format.
package logstore

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"
	"time"

	"github.com/seinit/seinit/internal/sys/klog"
)

// Buffer is a part of the log that is rotated by itself.
type Buffer string

// The buffers.
const (
	Main   Buffer = "main"   // the services' output, and /dev/log
	System Buffer = "system" // init, and the others that write to the kernel log
	Kernel Buffer = "kernel"
	Audit  Buffer = "audit" // denials, and nothing else
)

// Buffers lists them all.
var Buffers = []Buffer{Main, System, Kernel, Audit}

// Priority is Android's letter for how important a record is.
type Priority byte

// Priorities lists them from the least important on.
const Priorities = "VDIWEF"

// FromSyslog converts a syslog priority. It ignores the facility.
func FromSyslog(level int) Priority { return Priority("FFFEWIID"[level&7]) }

// The limits of a record's fields, in bytes. What is longer is cut, and ends in "...".
const (
	MaxText = 8 << 10
	maxName = 255
)

// Record is one line of the log.
type Record struct {
	Buffer   Buffer
	Time     time.Time
	Uptime   time.Duration
	Priority Priority
	PID      int32 // 0 if it is not known
	Tag      string
	// Sender is set if the writer chose the tag itself. It is who the kernel says that the writer was.
	Sender string
	Text   string
}

// Name returns the tag, and the sender if there is one.
func (r Record) Name() string {
	if r.Sender == "" {
		return r.Tag
	}
	return r.Tag + "@" + r.Sender
}

// encode returns the record as one line, whatever its fields hold.
func (r Record) encode() []byte {
	body := fmt.Appendf(nil, "%d\t%d\t%c\t%d\t%s\t%s\t%s", r.Time.UnixMicro(), r.Uptime.Microseconds(),
		r.Priority, r.PID, clean(r.Tag, maxName), clean(r.Sender, maxName), clean(r.Text, MaxText))
	return fmt.Appendf(nil, "%08x\t%s\n", crc32.ChecksumIEEE(body), body)
}

func clean(text string, limit int) string {
	const cut = "..."
	text = klog.Escape(text)
	if len(text) > limit {
		return strings.ToValidUTF8(text[:limit-len(cut)], "") + cut
	}
	return text
}

var errDamaged = errors.New("the line is damaged")

// decode reads a line without its end. A disk may hold anything, so the fields are cleaned again.
func decode(line []byte) (Record, error) {
	sum, body, _ := bytes.Cut(line, []byte("\t"))
	fields := strings.SplitN(string(body), "\t", 7)
	if string(sum) != fmt.Sprintf("%08x", crc32.ChecksumIEEE(body)) || len(fields) < 7 {
		return Record{}, errDamaged
	}
	micros, timeErr := strconv.ParseInt(fields[0], 10, 64)
	uptime, uptimeErr := strconv.ParseInt(fields[1], 10, 53)
	pid, pidErr := strconv.ParseInt(fields[3], 10, 32)
	if errors.Join(timeErr, uptimeErr, pidErr) != nil || len(fields[2]) != 1 ||
		!strings.Contains(Priorities, fields[2]) {
		return Record{}, errDamaged
	}
	return Record{
		Time: time.UnixMicro(micros), Uptime: time.Duration(uptime) * time.Microsecond,
		Priority: Priority(fields[2][0]), PID: int32(pid),
		Tag: clean(fields[4], maxName), Sender: clean(fields[5], maxName), Text: clean(fields[6], MaxText),
	}, nil
}

// headerStart begins the first line of a segment, and names the version of the format. The size of the segment before
// follows, or 0 if there is none. By that a reader knows whether it has missed something.
const headerStart = "seinit-log 1 "

func encodeHeader(previous int64) []byte { return fmt.Appendf(nil, "%s%d\n", headerStart, previous) }

func decodeHeader(line []byte) (previous int64, ok bool) {
	size, ok := bytes.CutPrefix(line, []byte(headerStart))
	previous, err := strconv.ParseInt(string(size), 10, 64)
	return previous, ok && err == nil
}
