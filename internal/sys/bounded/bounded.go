// Package bounded reads data into memory, and refuses data that is larger than a limit.
package bounded

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
)

// ReadAll reads r to its end. If r holds more than limit bytes, the error begins with what, which names the data.
// The limit is a whole number of MiB.
func ReadAll(r io.Reader, limit int64, what string) ([]byte, error) {
	var data bytes.Buffer
	// A file's size is only a hint, since a device has none and a file may grow.
	size := fileSize(r)
	if size <= limit {
		data.Grow(int(size) + bytes.MinRead)
		var err error
		size, err = data.ReadFrom(io.LimitReader(r, limit+1))
		if err != nil {
			return nil, err
		}
	}
	if size > limit {
		return nil, fmt.Errorf("%s is larger than the limit of %d MiB", what, limit>>20)
	}
	return data.Bytes(), nil
}

// Buffer collects what a program prints. A write that would take it past Limit fails.
type Buffer struct {
	Limit int
	// Overflowed says that a write has failed. The program may report that in any way, or not at all.
	Overflowed bool

	data []byte
}

func (b *Buffer) Write(p []byte) (int, error) {
	if len(b.data)+len(p) > b.Limit {
		b.Overflowed = true
		return 0, io.ErrShortWrite
	}
	b.data = append(b.data, p...)
	return len(p), nil
}

// Bytes returns what has been written.
func (b *Buffer) Bytes() []byte { return b.data }

// fileSize returns 0 unless r is a regular file.
func fileSize(r io.Reader) int64 {
	if f, ok := r.(fs.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			return info.Size()
		}
	}
	return 0
}
