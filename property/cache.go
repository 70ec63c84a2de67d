package property

import (
	"hash/maphash"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/seinit/seinit/property/internal/area"
)

// cache remembers the record of each name that was found. Records never move or die, so it only grows,
// and a lookup needs no lock. A sync.Map would do the same at several times the cost.
type cache struct {
	table atomic.Pointer[table]
	mu    sync.Mutex
	count int
}

// table is open-addressed, a power of two in size, and at most half full.
type table struct {
	seed  maphash.Seed
	slots []atomic.Pointer[cached]
}

type cached struct {
	name   string
	record area.Record
	last   atomic.Pointer[string]
}

func (c *cached) value() string {
	last := c.last.Load()
	if last != nil && c.record.Holds(*last) {
		return *last
	}
	value := c.record.Value()
	c.last.Store(&value)
	return value
}

func (c *cache) find(name string) *cached {
	t := c.table.Load()
	if t == nil {
		return nil
	}
	_, found := t.probe(name)
	return found
}

// probe returns the slot that holds name, or else the free one where it belongs.
func (t *table) probe(name string) (*atomic.Pointer[cached], *cached) {
	for i := uint(maphash.String(t.seed, name)); ; i++ {
		slot := &t.slots[i&uint(len(t.slots)-1)]
		if found := slot.Load(); found == nil || found.name == name {
			return slot, found
		}
	}
}

func (c *cache) add(name string, record area.Record) *cached {
	c.mu.Lock()
	defer c.mu.Unlock()
	t := c.table.Load()
	if t == nil || 2*c.count >= len(t.slots) {
		t = t.grown()
		c.table.Store(t)
	}
	slot, found := t.probe(name)
	if found == nil {
		found = &cached{name: strings.Clone(name), record: record}
		slot.Store(found)
		c.count++
	}
	return found
}

func (t *table) grown() *table {
	if t == nil {
		return &table{maphash.MakeSeed(), make([]atomic.Pointer[cached], 16)}
	}
	larger := &table{t.seed, make([]atomic.Pointer[cached], 4*len(t.slots))}
	for i := range t.slots {
		if found := t.slots[i].Load(); found != nil {
			slot, _ := larger.probe(found.name)
			slot.Store(found)
		}
	}
	return larger
}
