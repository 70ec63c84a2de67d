// Package xattr reads and writes the extended attribute that holds a file's label.
package xattr

import (
	"bytes"
	"errors"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Name is the attribute's name.
const Name = "security.selinux"

// AppendValue appends the attribute's value for a context: its text and a NUL, as libselinux writes it.
func AppendValue(buf []byte, context string) []byte { return append(append(buf, context...), 0) }

// Links says what a path that ends in a symbolic link stands for.
type Links bool

// The link's target, or the link itself.
const (
	Follow   Links = true
	NoFollow Links = false
)

// Buffers holds the memory of the calls, so that a walk over many files allocates nothing. The wrappers
// of x/sys copy each string to the heap, which makes a walk's memory grow until the collector starts.
// The zero value is ready for one goroutine to use.
type Buffers struct{ path, read, written []byte }

// Get returns a file's label, which is valid until the next Get. It is empty for a file that has none.
func (b *Buffers) Get(path string, links Links) ([]byte, error) {
	const usualSize, largestSize = 256, 64 << 10
	trap := uintptr(unix.SYS_LGETXATTR)
	if links == Follow {
		trap = unix.SYS_GETXATTR
	}
	if b.read == nil {
		b.read = make([]byte, usualSize)
	}
	n, err := b.call(trap, path, b.read)
	if errors.Is(err, unix.ERANGE) {
		b.read = make([]byte, largestSize)
		n, err = b.call(trap, path, b.read)
	}
	if errors.Is(err, unix.ENODATA) {
		return nil, nil
	}
	return bytes.TrimSuffix(b.read[:n], []byte{0}), err
}

// Set gives a file a label.
func (b *Buffers) Set(path, context string, links Links) error {
	trap := uintptr(unix.SYS_LSETXATTR)
	if links == Follow {
		trap = unix.SYS_SETXATTR
	}
	b.written = AppendValue(b.written[:0], context)
	_, err := b.call(trap, path, b.written)
	return err
}

func (b *Buffers) call(trap uintptr, path string, value []byte) (int, error) {
	b.path = append(append(b.path[:0], path...), 0)
	if bytes.IndexByte(b.path, 0) < len(path) {
		return 0, unix.EINVAL
	}
	n, _, errno := unix.Syscall6(trap,
		uintptr(unsafe.Pointer(&b.path[0])), uintptr(unsafe.Pointer(unsafe.StringData(Name+"\x00"))),
		uintptr(unsafe.Pointer(&value[0])), uintptr(len(value)), 0, 0)
	if errno != 0 {
		return 0, errno
	}
	return int(n), nil
}
