// Package area reads and writes property areas, the shared memory in which Android's C library finds values.
package area

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"math"
	"strings"
	"sync/atomic"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property/internal/wire"
)

// Path is the one area, or else the folder that holds SerialFile, InfoFile and an area for each context.
const (
	Path       = "/dev/__properties__"
	SerialFile = "properties_serial"
	InfoFile   = "property_info"
)

const (
	magic   = 0x504f5250
	version = 0xfc6ed0ab

	headerUsed    = 0
	headerSerial  = 4
	headerMagic   = 8
	headerVersion = 12
	headerSize    = 128

	// Links count from the end of the header, where the root node and the backup value lie.
	backupAt  = nodeName
	valueSize = wire.MaxValue + 1

	nodeLength   = 0
	nodeRecord   = 4
	nodeLeft     = 8
	nodeRight    = 12
	nodeChildren = 16
	nodeName     = 20

	recordValue    = 4
	recordDistance = 60
	recordName     = recordValue + valueSize

	dirty    = 1
	longFlag = 1 << 16
)

// Area is a mapped area. Reading it is safe for concurrent use, and while another process writes.
type Area struct {
	mapping, data []byte
}

func newArea(mapping []byte) Area { return Area{mapping, mapping[headerSize:]} }

// Close unmaps the area, whose records must not be used afterwards.
func (a *Area) Close() error { return unix.Munmap(a.mapping) }

func word(b []byte, at uint32) *atomic.Uint32 {
	return (*atomic.Uint32)(unsafe.Pointer(&b[at : at+4][0]))
}

// Map maps a file for reading, if only root or the caller can have written it.
func Map(path string) ([]byte, error) {
	fd, err := unix.Open(path, unix.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd)
	var st unix.Stat_t
	var mapping []byte
	err = unix.Fstat(fd, &st)
	switch {
	case err != nil:
	case st.Uid != 0 && int(st.Uid) != unix.Geteuid(), st.Mode&0o022 != 0:
		err = fmt.Errorf("owner %d and mode %04o let others write it", st.Uid, st.Mode&0o7777)
	case st.Mode&unix.S_IFMT != unix.S_IFREG, st.Size == 0, st.Size > math.MaxInt32:
		err = errors.New("it is not a file of properties")
	default:
		mapping, err = unix.Mmap(fd, 0, int(st.Size), unix.PROT_READ, unix.MAP_SHARED)
	}
	if err != nil {
		return nil, &fs.PathError{Op: "map", Path: path, Err: err}
	}
	return mapping, nil
}

// Open maps an area for reading.
func Open(path string) (*Area, error) {
	mapping, err := Map(path)
	if err != nil {
		return nil, err
	}
	a, ok := view(mapping)
	if !ok {
		return nil, errors.Join(fmt.Errorf("%s is not a property area", path), unix.Munmap(mapping))
	}
	return a, nil
}

func view(mapping []byte) (*Area, bool) {
	if len(mapping) < headerSize+backupAt+valueSize ||
		word(mapping, headerMagic).Load() != magic || word(mapping, headerVersion).Load() != version {
		return nil, false
	}
	a := newArea(mapping)
	return &a, true
}

// Serial is the count of changes, in the area that keeps it.
func (a *Area) Serial() uint32 { return word(a.mapping, headerSerial).Load() }

// Wait sleeps while the count of changes is serial.
func (a *Area) Wait(serial uint32) {
	for a.Serial() == serial {
		_, _, _ = unix.Syscall6(unix.SYS_FUTEX, uintptr(unsafe.Pointer(&a.mapping[headerSerial])),
			futexWait, uintptr(serial), 0, 0, 0)
	}
}

// The operations on a futex that other processes share.
const (
	futexWait = 0
	futexWake = 1
)

// follow returns where the link in a field of node leads, or 0. Objects are only ever appended,
// so a link that does not point forward, at size bytes inside the area, is damage.
func (a *Area) follow(node, field, size uint32) uint32 {
	to := word(a.data, node+field).Load()
	if to <= node || to%4 != 0 || uint64(to)+uint64(size) > uint64(len(a.data)) {
		return 0
	}
	return to
}

// search looks among the children of parent for one segment of a name. Failing that,
// it returns 0 and the place of the link that should lead to it.
func (a *Area) search(parent uint32, segment string) (node, link uint32) {
	node, field := parent, uint32(nodeChildren)
	for {
		next := a.follow(node, field, nodeName+uint32(len(segment)))
		if next == 0 {
			return 0, node + field
		}
		node = next
		order := cmp.Compare(uint32(len(segment)), word(a.data, node+nodeLength).Load())
		if order == 0 {
			order = strings.Compare(segment, unsafe.String(&a.data[node+nodeName], len(segment)))
		}
		switch {
		case order == 0:
			return node, 0
		case order < 0:
			field = nodeLeft
		default:
			field = nodeRight
		}
	}
}

// Find returns the record of a name, which stays valid for ever.
func (a *Area) Find(name string) (Record, bool) {
	node := uint32(0)
	for segment := range strings.SplitSeq(name, ".") {
		if segment == "" || len(segment) > len(a.data) {
			return Record{}, false
		}
		node, _ = a.search(node, segment)
		if node == 0 {
			return Record{}, false
		}
	}
	at := a.follow(node, nodeRecord, recordName)
	return Record{a, at}, at != 0
}

// Records yields every record, in no particular order.
func (a *Area) Records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		stack := []uint32{0}
		// The count ends the walk of a damaged area, in which many links may lead to one node.
		for left := len(a.data) / nodeName; len(stack) > 0 && left > 0; left-- {
			node := stack[len(stack)-1]
			stack = stack[:len(stack)-1]
			if at := a.follow(node, nodeRecord, recordName); at != 0 && !yield(Record{a, at}) {
				return
			}
			for _, field := range [...]uint32{nodeLeft, nodeRight, nodeChildren} {
				if next := a.follow(node, field, nodeName); next != 0 {
					stack = append(stack, next)
				}
			}
		}
	}
}

// Record is one property in an area.
type Record struct {
	area *Area
	at   uint32
}

// Name returns the property's name.
func (r Record) Name() string { return string(terminated(r.area.data[r.at+recordName:])) }

// Serial moves whenever the property is set, even to the value that it had.
func (r Record) Serial() uint32 { return word(r.area.data, r.at).Load() &^ dirty }

// Holds is a quick test that the value is still one that Value returned. When in doubt it says no.
func (r Record) Holds(value string) bool {
	if len(value) > wire.MaxValue {
		return true // only a read-only value is this long
	}
	record := r.area.data[r.at:][:recordName]
	serial := word(record, 0).Load()
	return serial&dirty == 0 && int(serial>>24) == len(value) &&
		string(record[recordValue:][:len(value)]) == value && word(record, 0).Load() == serial
}

// Value returns a value that the property had during the call, never a mixture of two.
func (r Record) Value() string {
	data := r.area.data
	var buf [valueSize / 4]uint32
	for {
		serial := word(data, r.at).Load()
		if serial&longFlag != 0 && bytes.HasPrefix(data[r.at+recordName:], []byte("ro.")) {
			at := uint64(r.at) + uint64(word(data, r.at+recordDistance).Load())
			return string(terminated(data[min(at, uint64(len(data))):]))
		}
		from, length := r.at+recordValue, min(serial>>24, wire.MaxValue)
		if serial&dirty != 0 {
			from = backupAt
		}
		// Go has no fence, so it takes atomic loads to keep the copy between the two reads of the serial.
		for i := range (length + 3) / 4 {
			buf[i] = word(data, from+4*i).Load()
		}
		if word(data, r.at).Load() == serial {
			return string((*[valueSize]byte)(unsafe.Pointer(&buf))[:length])
		}
	}
}

func terminated(b []byte) []byte {
	text, _, _ := bytes.Cut(b, []byte{0})
	return text
}
