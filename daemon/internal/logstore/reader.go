package logstore

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
)

// ThisBoot stands for the number of the running boot, which it may not have yet.
const ThisBoot = 0

// Reader merges the records of some buffers of one boot, by their uptime. It takes no lock, so it holds up nobody.
type Reader struct{ cursors []*cursor }

// NewReader starts at the oldest record. The reader calls missing for each place where something is gone or damaged.
func (s Store) NewReader(boot int, buffers []Buffer, missing func(what string)) *Reader {
	r := new(Reader)
	for _, b := range buffers {
		r.cursors = append(r.cursors, &cursor{store: s, at: segment{boot: boot, buffer: b}, missing: missing})
	}
	return r
}

// Read passes the records that are there now to use, until that returns false. A later call goes on from there.
func (r *Reader) Read(use func(Record) bool) error {
	active := slices.Clone(r.cursors)
	for {
		for _, c := range active {
			if err := c.fill(); err != nil {
				return err
			}
		}
		active = slices.DeleteFunc(active, func(c *cursor) bool { return len(c.records) == 0 })
		if len(active) == 0 {
			return nil
		}
		c := slices.MinFunc(active, func(a, b *cursor) int {
			return cmp.Compare(a.records[0].Uptime, b.records[0].Uptime)
		})
		record := c.records[0]
		c.records = c.records[1:]
		if !use(record) {
			return nil
		}
	}
}

// A cursor reads one buffer.
type cursor struct {
	store   Store
	missing func(what string)
	at      segment
	offset  int64 // how much of that segment has been read
	// end is where the segment before ended, or -1 if that one is not known.
	end     int64
	later   []int // the indices of the segments after this one, as last seen
	records []Record
}

// fill reads until it has a record or is at the end.
func (c *cursor) fill() error {
	for len(c.records) == 0 {
		// A segment is complete once there is a later one, so the search must come before the read.
		if len(c.later) == 0 {
			if err := c.findLater(); err != nil {
				return err
			}
		}
		data, err := c.readRest()
		if err != nil {
			return err
		}
		c.parse(data, len(c.later) > 0)
		if len(c.records) > 0 || len(c.later) == 0 {
			break
		}
		c.end = -1
		if c.later[0] == c.at.index+1 {
			c.end = c.offset
		}
		c.at.index, c.later, c.offset = c.later[0], c.later[1:], 0
	}
	return nil
}

// findLater looks in memory first, because segments move from there to the disk.
func (c *cursor) findLater() error {
	note := func(segments []segment, boot int) {
		for _, s := range segments {
			if s.boot == boot && s.index > c.at.index {
				c.later = append(c.later, s.index)
			}
		}
	}
	if c.at.boot == ThisBoot {
		segments, err := list(c.store.Memory, c.at.buffer)
		note(segments, ThisBoot)
		if err != nil || len(segments) == 0 || segments[0].index <= c.at.index+1 {
			return err
		}
	}
	segments, err := list(c.store.Disk, c.at.buffer)
	note(segments, c.onDisk().boot)
	slices.Sort(c.later)
	c.later = slices.Compact(c.later)
	return err
}

func (c *cursor) onDisk() segment {
	s := c.at
	if s.boot == ThisBoot {
		s.boot = c.store.thisBoot()
	}
	return s
}

// readRest returns nothing for a segment that is gone. No sound segment is larger than maxSegment.
func (c *cursor) readRest() ([]byte, error) {
	if c.at.index == 0 {
		return nil, nil
	}
	file, err := os.Open(c.at.in(c.store.Memory))
	if errors.Is(err, fs.ErrNotExist) {
		file, err = os.Open(c.onDisk().in(c.store.Disk))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	return io.ReadAll(io.NewSectionReader(file, c.offset, maxSegment-c.offset))
}

// parse takes the whole lines of data, and if the segment is complete also what follows them.
func (c *cursor) parse(data []byte, complete bool) {
	damaged := 0
	for line := range bytes.Lines(data) {
		text, whole := bytes.CutSuffix(line, []byte("\n"))
		if !whole && !complete {
			break
		}
		first := c.offset == 0
		c.offset += int64(len(line))
		if previous, ok := decodeHeader(text); first && ok {
			if previous != 0 && previous != c.end {
				c.missing(fmt.Sprintf("older lines of %s have been rotated out", c.at.buffer))
			}
		} else if record, err := decode(text); err == nil {
			record.Buffer = c.at.buffer
			c.records = append(c.records, record)
		} else {
			damaged++
		}
	}
	if damaged > 0 {
		c.missing(fmt.Sprintf("damaged lines left out of %s: %d", c.onDisk().name(), damaged))
	}
}
