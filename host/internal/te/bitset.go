package te

import (
	"iter"
	"math/bits"

	"github.com/seinit/seinit/selinux/policydb"
)

// bitset is a set of one policy's types. All of that policy's have the same length.
type bitset []uint64

func (b bitset) add(t policydb.TypeID)      { b[t/64] |= 1 << (t % 64) }
func (b bitset) has(t policydb.TypeID) bool { return b[t/64]&(1<<(t%64)) != 0 }

func (b bitset) addAll(other bitset) {
	for i, word := range other {
		b[i] |= word
	}
}

func (b bitset) removeAll(other bitset) {
	for i, word := range other {
		b[i] &^= word
	}
}

func (b bitset) keepOnly(other bitset) {
	for i, word := range other {
		b[i] &= word
	}
}

// shared yields the types that are in both sets.
func (b bitset) shared(other bitset) iter.Seq[policydb.TypeID] {
	return func(yield func(policydb.TypeID) bool) {
		for i, word := range b {
			for rest := word & other[i]; rest != 0; rest &= rest - 1 {
				if !yield(policydb.TypeID(i*64 + bits.TrailingZeros64(rest))) {
					return
				}
			}
		}
	}
}

func (b bitset) all() iter.Seq[policydb.TypeID] { return b.shared(b) }

func (b bitset) meets(other bitset) bool {
	for i, word := range b {
		if word&other[i] != 0 {
			return true
		}
	}
	return false
}
