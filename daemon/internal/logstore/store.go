package logstore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// SizeProperty holds how much of the disk the log may take.
const SizeProperty = "ro.logd.size"

// Size is how many bytes of the disk the log may take, all buffers and boots together.
type Size int64

// The limits of a Size.
const (
	DefaultSize Size = 16 << 20
	minSize     Size = 1 << 20
	maxSize     Size = 1 << 30
)

const (
	maxSegment = 256 << 10
	// maxInMemory is how much of one buffer waits for the disk.
	maxInMemory = 4 << 20
)

// ParseSize reads a number of bytes, which may end in K, M or G. For an empty or bad text it returns DefaultSize.
func ParseSize(text string) (Size, error) {
	if text == "" {
		return DefaultSize, nil
	}
	digits, shift := text, 10*(strings.Index("KMG", strings.ToUpper(text[len(text)-1:]))+1)
	if shift > 0 {
		digits = text[:len(text)-1]
	}
	n, err := strconv.ParseUint(digits, 10, 31)
	if size := Size(n) << shift; err == nil && minSize <= size && size <= maxSize {
		return size, nil
	}
	return DefaultSize, fmt.Errorf("%s: %q is not a size from 1M to 1G", SizeProperty, text)
}

// Share returns the part of the size that is for one buffer.
func (s Size) Share(b Buffer) int64 {
	if b == Main {
		return int64(s) / 8 * 5
	}
	return int64(s) / 8
}

func (s Size) segment(b Buffer) int64 { return min(s.Share(b)/8, maxSegment) }

// Store names the two folders of a log.
type Store struct {
	Memory, Disk string
	Size         Size
}

// At returns the store of a running system.
func At(size Size) Store { return Store{Memory: "/dev/logd", Disk: "/data/log", Size: size} }

// ControlSocket is the name of logd's socket in /dev/socket. It is of type seqpacket, and takes one request:
// ClearThisBoot or ClearEarlier, and then names of buffers, all separated by spaces. The reply is Done or an error.
const (
	ControlSocket = "logd"
	ClearThisBoot = "clear"
	ClearEarlier  = "clear-earlier"
	Done          = "done"
)

// A segment is one file. In memory its boot is 0, since a boot gets its number from the disk.
type segment struct {
	boot   int
	buffer Buffer
	index  int
}

func (s segment) name() string { return fmt.Sprintf("%06d.%s.%06d", s.boot, s.buffer, s.index) }

func (s segment) in(dir string) string { return filepath.Join(dir, s.name()) }

// list returns the segments of the given buffers in a folder, oldest first. A missing folder has none.
func list(dir string, buffers ...Buffer) ([]segment, error) {
	entries, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	var segments []segment
	for _, entry := range entries {
		parts := strings.Split(entry.Name(), ".")
		if len(parts) != 3 || !entry.Type().IsRegular() || !slices.Contains(buffers, Buffer(parts[1])) {
			continue
		}
		// A name that is no segment's does not come out the same again.
		boot, _ := strconv.ParseUint(parts[0], 10, 30)
		index, _ := strconv.ParseUint(parts[2], 10, 30)
		if s := (segment{int(boot), Buffer(parts[1]), int(index)}); s.name() == entry.Name() {
			segments = append(segments, s)
		}
	}
	slices.SortFunc(segments, func(a, b segment) int { return cmp.Or(a.boot-b.boot, a.index-b.index) })
	return segments, err
}

func remove(dir string, segments ...segment) error {
	for _, s := range segments {
		if err := os.Remove(s.in(dir)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// The link that holds this boot's number is made in one step, unlike a file.
func (s Store) bootLink() string { return filepath.Join(s.Memory, "boot") }

// thisBoot returns 0 while the boot has no number.
func (s Store) thisBoot() int {
	target, _ := os.Readlink(s.bootLink())
	boot, _ := strconv.Atoi(target)
	return boot
}

// EarlierBoots returns the numbers of the other boots on the disk, the latest first.
func (s Store) EarlierBoots() ([]int, error) {
	segments, err := list(s.Disk, Buffers...)
	this := s.thisBoot()
	var boots []int
	for _, segment := range slices.Backward(segments) {
		if segment.boot != this && segment.boot != 0 {
			boots = append(boots, segment.boot)
		}
	}
	return slices.Compact(boots), err
}

// blocks returns about how much of a disk a file takes.
func blocks(size int64) int64 {
	const block = 4 << 10
	return max(block, (size+block-1)/block*block)
}

// Used returns how much of the disk a buffer takes.
func (s Store) Used(b Buffer) (int64, error) {
	segments, err := list(s.Disk, b)
	var used int64
	for _, segment := range segments {
		used += blocks(fileSize(segment.in(s.Disk)))
	}
	return used, err
}

// fileSize returns 0 for a file that is not there.
func fileSize(path string) int64 {
	info, err := os.Stat(path)
	if err != nil {
		return 0
	}
	return info.Size()
}
