package logd

import (
	"time"

	"github.com/seinit/seinit/daemon/internal/logstore"
)

const (
	// A tag may fill a quarter of its buffer at once, and another quarter in each refill.
	bufferParts = 4
	refill      = 5 * time.Minute
	// A writer that uses many tags gets this many times as much.
	tagsAWriter = 2
	// recordCost is about what a record takes apart from its names and text.
	recordCost = 48
)

// A writer is who sent a record, as far as it cannot choose that itself.
type writer struct {
	name string
	uid  uint32
}

type bucketKey struct {
	buffer logstore.Buffer
	writer writer
	tag    string // empty for the writer as a whole
}

// A bucket is a token bucket that is kept as the time when it will be full again.
type bucket struct {
	full    time.Duration
	dropped int
}

// limits keeps one writer from pushing the others' records out of a buffer.
type limits struct {
	size    logstore.Size
	buckets map[bucketKey]bucket
}

func newLimits(size logstore.Size) *limits { return &limits{size, map[bucketKey]bucket{}} }

// allow reports whether a record may be stored, and counts it either way.
func (l *limits) allow(from writer, r logstore.Record, now time.Duration) bool {
	bytes := recordCost + len(r.Tag) + len(r.Sender) + min(len(r.Text), logstore.MaxText)
	cost := refill * time.Duration(bytes) / time.Duration(l.size.Share(r.Buffer)/bufferParts)
	writerKey, tagKey := bucketKey{r.Buffer, from, ""}, bucketKey{r.Buffer, from, r.Name()}
	whole, tag := l.buckets[writerKey], l.buckets[tagKey]
	wholeFull, tagFull := max(whole.full, now)+cost/tagsAWriter, max(tag.full, now)+cost
	switch {
	case tagFull > now+refill:
		tag.dropped++
		l.buckets[tagKey] = tag
		return false
	case wholeFull > now+refill:
		whole.dropped++
		l.buckets[writerKey] = whole
		return false
	}
	whole.full, tag.full = wholeFull, tagFull
	l.buckets[writerKey], l.buckets[tagKey] = whole, tag
	return true
}

type drop struct {
	buffer logstore.Buffer
	name   string
	lines  int
}

// takeDrops returns what was refused since the last call, and forgets the buckets that are full.
func (l *limits) takeDrops(now time.Duration) (drops []drop) {
	for key, b := range l.buckets {
		if b.dropped > 0 {
			name := key.tag
			if name == "" || key.buffer == logstore.Audit {
				name = key.writer.name
			}
			drops = append(drops, drop{key.buffer, name, b.dropped})
			l.buckets[key] = bucket{full: b.full}
		}
		if b.full <= now {
			delete(l.buckets, key)
		}
	}
	return drops
}
