package area

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"math/bits"
	"strings"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property/internal/wire"
)

// Size is the size of every area. Only the pages in use take memory, but a reader may map hundreds
// of areas, so it is 4 MiB where addresses have 64 bits and 2 MiB where they have 32.
const Size = bits.UintSize << 16

// ErrFull means that an area has no room for another name.
var ErrFull = errors.New("the property area is full")

// longNotice is what a reader gets in place of a long value if it has room for a short one only.
const longNotice = "Too long: use __system_property_read_callback()"

// Writer is an area and the right to change it. Its methods must not be called concurrently.
type Writer struct {
	Area
	backed int // how much of the mapping has memory behind it
}

// Create makes an empty area.
func Create(path string) (*Writer, error) {
	fd, err := unix.Open(path, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0o444)
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: err}
	}
	defer unix.Close(fd)
	w, err := format(fd)
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: err}
	}
	return w, nil
}

func format(fd int) (*Writer, error) {
	if err := errors.Join(unix.Fchmod(fd, 0o444), unix.Ftruncate(fd, Size)); err != nil {
		return nil, err
	}
	mapping, err := unix.Mmap(fd, 0, Size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return nil, err
	}
	w := &Writer{Area: newArea(mapping)}
	if err := w.back(headerSize + backupAt + valueSize); err != nil {
		return nil, errors.Join(err, unix.Munmap(mapping))
	}
	w.allocate(backupAt + valueSize)
	word(w.mapping, headerVersion).Store(version)
	word(w.mapping, headerMagic).Store(magic)
	return w, nil
}

// reserve makes sure of size more bytes.
func (w *Writer) reserve(size int) error {
	end := headerSize + int(word(w.mapping, headerUsed).Load()) + size
	if end > len(w.mapping) {
		return fmt.Errorf("%w: its limit is %d MiB", ErrFull, Size>>20)
	}
	return w.back(end)
}

// back asks for the pages up to end, since touching one that a full filesystem cannot supply
// would raise SIGBUS. Kernels before 5.14 cannot be asked.
func (w *Writer) back(end int) error {
	if end <= w.backed {
		return nil
	}
	page := unix.Getpagesize()
	end = (end + page - 1) / page * page
	err := unix.Madvise(w.mapping[w.backed:end], unix.MADV_POPULATE_WRITE)
	if err != nil && !errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("%w: its filesystem has no memory left (%w)", ErrFull, err)
	}
	w.backed = end
	return nil
}

func (w *Writer) allocate(size int) uint32 {
	n := uint32(aligned(size))
	return word(w.mapping, headerUsed).Add(n) - n
}

func aligned(size int) int { return (size + 3) &^ 3 }

// Add adds a legal name that is not there yet, with a legal value. If it fails, nothing has changed.
func (w *Writer) Add(name, value string) (Record, error) {
	// Follow the nodes that exist; missing is the rest of the name.
	node, link, missing := uint32(0), uint32(0), name
	for missing != "" {
		segment, rest, _ := strings.Cut(missing, ".")
		node, link = w.search(node, segment)
		if node == 0 {
			break
		}
		link, missing = node+nodeRecord, rest
	}
	long := len(value) > wire.MaxValue
	size := aligned(recordName + len(name) + 1)
	if long {
		size += aligned(len(value) + 1)
	}
	segments := strings.FieldsFuncSeq(missing, func(r rune) bool { return r == '.' })
	for segment := range segments {
		size += aligned(nodeName + len(segment) + 1)
	}
	if err := w.reserve(size); err != nil {
		return Record{}, err
	}

	for segment := range segments {
		node = w.allocate(nodeName + len(segment) + 1)
		word(w.data, node+nodeLength).Store(uint32(len(segment)))
		copy(w.data[node+nodeName:], segment)
		word(w.data, link).Store(node)
		link = node + nodeChildren
	}
	at := w.allocate(recordName + len(name) + 1)
	copy(w.data[at+recordName:], name)
	serial := uint32(len(value)) << 24
	if long {
		text := w.allocate(len(value) + 1)
		copy(w.data[text:], value)
		word(w.data, at+recordDistance).Store(text - at)
		value, serial = longNotice, uint32(len(longNotice))<<24|longFlag
	}
	copy(w.data[at+recordValue:], value)
	word(w.data, at).Store(serial)
	word(w.data, node+nodeRecord).Store(at)
	return Record{&w.Area, at}, nil
}

// Update gives a record of this area a new value, which must not be long, and wakes those who wait for it.
func (w *Writer) Update(r Record, value string) {
	serial := word(w.data, r.at)
	old := serial.Load()
	// The stores are atomic for their order: Go has no fence.
	for i := uint32(0); i <= old>>24; i += 4 {
		word(w.data, backupAt+i).Store(word(w.data, r.at+recordValue+i).Load())
	}
	serial.Store(old | dirty)
	var buf [valueSize / 4]uint32
	copy((*[wire.MaxValue]byte)(unsafe.Pointer(&buf))[:], value)
	for i := range uint32(len(value)/4 + 1) {
		word(w.data, r.at+recordValue+4*i).Store(buf[i])
	}
	serial.Store(uint32(len(value))<<24 | (old+2)&0xffffff)
	wake(serial)
}

// Announce counts a change, in this or another area, and wakes those who wait for any.
func (w *Writer) Announce() {
	serial := word(w.mapping, headerSerial)
	serial.Add(1)
	wake(serial)
}

func wake(futex *atomic.Uint32) {
	_, _, _ = unix.RawSyscall(unix.SYS_FUTEX, uintptr(unsafe.Pointer(futex)), futexWake, math.MaxInt32)
}
