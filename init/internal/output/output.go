// Package output keeps the end of what a service has written.
package output

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Size is how many bytes a Ring keeps.
const Size = 16 << 10

// The limits of LastLines.
const (
	lastLines    = 10
	lastLineSize = 240
)

const (
	readSize = 64 << 10
	// pause follows a large read, so that a flood slows its writer and not init.
	pause     = 4 * time.Millisecond
	largeRead = 4 << 10
)

// Ring holds the last Size bytes written to it. It takes memory only as it fills. It is safe for concurrent use.
type Ring struct {
	mu      sync.Mutex
	data    []byte
	oldest  int
	wrapped bool
	fresh   int // how many of the bytes came after the last Mark
}

// Add appends p.
func (r *Ring) Add(p []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fresh = min(r.fresh+len(p), Size)
	n := min(len(p), Size-len(r.data))
	if len(r.data)+n > Size/2 && cap(r.data) < Size {
		r.data = append(make([]byte, 0, Size), r.data...)
	}
	r.data, p = append(r.data, p[:n]...), p[n:]
	for p = p[max(0, len(p)-Size):]; len(p) > 0; p = p[n:] {
		n = copy(r.data[r.oldest:], p)
		r.oldest, r.wrapped = (r.oldest+n)%Size, true
	}
}

// Bytes returns what is kept, without a first line that has lost its start.
func (r *Ring) Bytes() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	kept := slices.Concat(r.data[r.oldest:], r.data[:r.oldest])
	if _, rest, _ := bytes.Cut(kept, []byte("\n")); r.wrapped && len(rest) > 0 {
		return rest
	}
	return kept
}

// Mark sets the point that LastLines does not look beyond.
func (r *Ring) Mark() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.fresh = 0
}

// LastLines returns the last few lines since Mark that are not blank, each cut to a length that suits a console.
func (r *Ring) LastLines() []string {
	r.mu.Lock()
	defer r.mu.Unlock()
	kept := slices.Concat(r.data[r.oldest:], r.data[:r.oldest])
	var lines []string
	for _, line := range slices.Backward(bytes.Split(kept[len(kept)-r.fresh:], []byte("\n"))) {
		line = bytes.TrimRight(line, " \t\r")
		if len(line) > 0 && len(lines) < lastLines {
			lines = append(lines, string(line[:min(len(line), lastLineSize)]))
		}
	}
	slices.Reverse(lines)
	return lines
}

// One buffer serves all readers, since one each would cost more than everything else about a service.
var shared struct {
	sync.Mutex
	buffer [readSize]byte
}

// Reader hands what can be read from a non-blocking pipe to Use, which must not block or keep it.
type Reader struct {
	File *os.File
	Use  func([]byte)
}

// Follow reads until the end of the pipe.
func (r Reader) Follow() {
	defer r.File.Close()
	raw, err := r.File.SyscallConn()
	for err == nil {
		var n int
		var readErr error
		err = raw.Read(func(fd uintptr) bool {
			n, readErr = r.read(fd)
			return !errors.Is(readErr, unix.EAGAIN)
		})
		if readErr != nil || n == 0 {
			return
		}
		if n >= largeRead {
			time.Sleep(pause)
		}
	}
}

// CatchUp reads what Follow has not read yet, so that a process's last output is kept before its exit is logged.
func (r Reader) CatchUp() {
	if raw, err := r.File.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _, _ = r.read(fd) }) // fails if Follow has reached the end
	}
}

func (r Reader) read(fd uintptr) (int, error) {
	shared.Lock()
	defer shared.Unlock()
	n, err := unix.Read(int(fd), shared.buffer[:])
	if n > 0 {
		r.Use(shared.buffer[:n])
	}
	return n, err
}
