package policydb

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
)

// maxSymbols bounds each table. The file's rules have 16 bits for a type or class.
const maxSymbols = math.MaxUint16

// maxName bounds a symbol, which a printed condition may repeat hundreds of times.
const maxName = 255

// reader takes fields off a policy. After the first fault every field reads as zero and every list
// as empty, so its callers need not check each step.
type reader struct {
	data    []byte
	offset  int
	section string
	err     error
}

func (r *reader) failf(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf("the policy is corrupt: in its %s, at byte %d: %s",
			r.section, r.offset, fmt.Sprintf(format, args...))
	}
}

// hasRoom reports whether n more items of the given size could be there.
func (r *reader) hasRoom(n uint32, size int) bool {
	if r.err == nil && uint64(n)*uint64(size) > uint64(len(r.data)-r.offset) {
		r.err = fmt.Errorf("the policy is truncated or corrupt: it ends after %d bytes, inside its %s",
			len(r.data), r.section)
	}
	return r.err == nil
}

var zeros [64]byte

// take returns the next n bytes. After a fault it returns zeros, enough for any fixed field.
func (r *reader) take(n uint32) []byte {
	if !r.hasRoom(n, 1) {
		return zeros[:]
	}
	r.offset += int(n)
	return r.data[r.offset-int(n) : r.offset]
}

func (r *reader) u32() uint32 { return binary.LittleEndian.Uint32(r.take(4)) }

// count reads the length of a list whose items take at least size bytes each.
func (r *reader) count(size int) int {
	if n := r.u32(); r.hasRoom(n, size) {
		return int(n)
	}
	return 0
}

// times counts to n, and stops at a fault.
func (r *reader) times(n int) iter.Seq[int] {
	return func(yield func(int) bool) {
		for i := range n {
			if r.err != nil || !yield(i) {
				return
			}
		}
	}
}

// list reads a length and yields once for each item.
func (r *reader) list(size int) iter.Seq[int] { return r.times(r.count(size)) }

func (r *reader) text(length uint32) string {
	if length == 0 {
		r.failf("a name is empty")
	}
	return string(r.take(length))
}

// symbol reads a name that may end up in a message.
func (r *reader) symbol(length uint32) string {
	name := r.text(length)
	if len(name) > maxName {
		r.failf("a name is longer than the limit of %d bytes", maxName)
	}
	for _, c := range []byte(name) {
		if c <= ' ' || c > '~' {
			r.failf("a name holds the byte %#02x", c)
			break
		}
	}
	return name
}

// toID turns a value from the file into the id of one of the symbols named.
func (r *reader) toID(value uint32, names []string, kind string) id {
	if value == 0 || value > uint32(len(names)) {
		r.failf("there is no %s number %d", kind, value)
		return 0
	}
	return id(value - 1)
}

func (r *reader) bitmap() bitmap {
	wordBits, _ := r.u32(), r.u32()
	n := r.count(12)
	if wordBits != 64 {
		r.failf("a set has words of %d bits, not 64", wordBits)
	}
	if n == 0 || r.err != nil {
		return nil
	}
	m := make(bitmap, 0, min(n, (maxSymbols+1)/64))
	for i := range r.times(n) {
		first, bits := r.u32(), binary.LittleEndian.Uint64(r.take(8))
		inOrder := i == 0 || uint16(first/64) > m[i-1].index
		if first%64 != 0 || first > maxSymbols || bits == 0 || !inOrder {
			r.failf("a set is malformed")
			return nil
		}
		m = append(m, word{uint16(first / 64), bits})
	}
	return m
}

// within checks that a set holds only the symbols named.
func (r *reader) within(m bitmap, names []string, kind string) {
	if m.end() > len(names) {
		r.failf("there is no %s number %d", kind, m.end())
	}
}

// levelRange reads one level or two. Its sensitivities are checked later, as users come before them.
func (r *reader) levelRange() levelRange {
	var span levelRange
	n := r.u32()
	if n != 1 && n != 2 {
		r.failf("a range has %d levels", n)
	}
	span.low.sensitivity = id(r.u32() - 1)
	if n == 2 {
		span.high.sensitivity = id(r.u32() - 1)
	}
	span.low.categories = r.bitmap()
	if n == 2 {
		span.high.categories = r.bitmap()
	} else {
		span.high = span.low
	}
	return span
}
