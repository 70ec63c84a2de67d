package policydb

import (
	"iter"
	"math/bits"
	"slices"
)

// bitmap is a set of ids. It is sparse, as in the file, so it never takes much more room than there.
// Its words are in order, and none is empty.
type bitmap []word

type word struct {
	index uint16 // of the word: its first id is 64 times this
	bits  uint64
}

func (m bitmap) find(index uint16) (int, bool) {
	return slices.BinarySearchFunc(m, index, func(w word, index uint16) int { return int(w.index) - int(index) })
}

func (m bitmap) word(index uint16) uint64 {
	if i, ok := m.find(index); ok {
		return m[i].bits
	}
	return 0
}

func (m bitmap) has(n id) bool { return m.word(uint16(n/64))&(1<<(n%64)) != 0 }

// with adds n, and may change m's own words to do it.
func (m bitmap) with(n id) bitmap {
	i, ok := m.find(uint16(n / 64))
	if !ok {
		m = slices.Insert(m, i, word{index: uint16(n / 64)})
	}
	m[i].bits |= 1 << (n % 64)
	return m
}

func (m bitmap) contains(other bitmap) bool {
	return !slices.ContainsFunc(other, func(w word) bool { return w.bits&^m.word(w.index) != 0 })
}

func (m bitmap) intersect(other bitmap) bitmap {
	var both bitmap
	for _, w := range m {
		w.bits &= other.word(w.index)
		if w.bits != 0 {
			both = append(both, w)
		}
	}
	return both
}

// end is one more than the highest id.
func (m bitmap) end() int {
	if len(m) == 0 {
		return 0
	}
	last := m[len(m)-1]
	return int(last.index)*64 + bits.Len64(last.bits)
}

func (m bitmap) all() iter.Seq[id] {
	return func(yield func(id) bool) {
		for _, w := range m {
			for rest := w.bits; rest != 0; rest &= rest - 1 {
				if !yield(id(w.index)*64 + id(bits.TrailingZeros64(rest))) {
					return
				}
			}
		}
	}
}
