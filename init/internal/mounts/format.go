package mounts

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"strconv"

	"github.com/seinit/seinit/init/internal/mounts/blkid"
	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/selinux"
)

// A half-written filesystem looks like one that has lost its superblock, and that may hold a user's data.
// So the last block of the device holds formatMark from before a format until before the first mount.
// The formatter is told to leave that block out.
const (
	formatMark = "seinit-formatting 1\n"
	markBlock  = 4096
)

// formatIfNew formats a device that is blank, or whose format was cut short.
func (m *Mounter) formatIfNew(e fstab.Entry) error {
	tool := e.Formatter()
	if !m.has(tool) {
		if blank, err := isBlank(e.Source); err != nil || !blank {
			return err
		}
		return fmt.Errorf("%s is blank, and there is no %s/%s to format it", e.Source, layout.Bin, tool)
	}
	return formatDevice(e, func(args ...string) error {
		m.Log.Warnf("formatting %s, which is blank, as %s", e.Source, e.Type)
		status, err := m.Run(append([]string{layout.Bin + "/" + tool}, args...))
		if err == nil && status != 0 {
			err = fmt.Errorf("%s %s ended with status %d", tool, e.Source, status)
		}
		return err
	})
}

func formatDevice(e fstab.Entry, mkfs func(args ...string) error) error {
	device, err := os.Open(e.Source)
	if err != nil {
		return err
	}
	defer device.Close()
	size, err := device.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	blank, err := isBlank(e.Source)
	if err != nil {
		return err
	}
	// Only of mke2fs is it known that it takes a size in KiB, and writes the superblock last.
	if !e.IsExt() || !mayWrite(e.Source) {
		if blank {
			return mkfs(e.Source)
		}
		return nil
	}
	at := markOffset(size)
	if !blank && !isMarked(device, at) {
		return nil
	}
	if blank || isUnclaimed(device) {
		if err := writeAt(e.Source, at, []byte(formatMark)); err != nil {
			return err
		}
		if err := mkfs(e.Source, strconv.FormatInt(at/1024, 10)); err != nil {
			return err
		}
	}
	return dropMark(e.Source)
}

func markOffset(size int64) int64 { return (size/markBlock - 1) * markBlock }

// dropMark takes the mark off a device whose format is complete. A power cut may have left it there, and the boot
// after that may have no formatter, or another fstab. So this comes before every mount that can store data.
func dropMark(source string) error {
	if !mayWrite(source) {
		return nil
	}
	device, err := openToProbe(source)
	if err != nil {
		return nil //nolint:nilerr // the mount says what is wrong with its source
	}
	defer device.Close()
	size, err := device.Seek(0, io.SeekEnd)
	at := markOffset(size)
	if err != nil || !isMarked(device, at) || isUnclaimed(device) {
		return err
	}
	// The filesystem must be on the disk before the mark leaves it.
	if err := device.Sync(); err != nil {
		return err
	}
	return writeAt(source, at, make([]byte, len(formatMark)))
}

func mayWrite(device string) bool {
	label, _ := selinux.FileLabel(device) // there is none while SELinux is off
	return rights.Has(label, "blk_file", "open", "read", "write")
}

func isMarked(device io.ReaderAt, at int64) bool { return holds(device, at, formatMark) }

func holds(device io.ReaderAt, at int64, magic string) bool {
	found := make([]byte, len(magic))
	_, err := device.ReadAt(found, at)
	return err == nil && string(found) == magic
}

// lateHeaders are those that blkid does not know, and that leave the start of a device empty.
// What lies there cannot be required to be empty too, since mke2fs writes it before the superblock.
var lateHeaders = []struct {
	at    int64
	magic string
}{
	{4 << 10, "\xfc\x4e\x2b\xa9"},    // RAID, with metadata 1.2
	{4<<10 + 24, "\xc6\x85\x73\xf6"}, // bcache, bcachefs
	{32 << 10, "JFS1"},
	{64<<10 + 52, "ReIsEr"},
	{64 << 10, "\x01\x16\x19\x70"}, // GFS2
}

// isUnclaimed reports whether a device has no superblock, partition table or other header.
// A marked one has if the format was complete, or if somebody has put it to use since.
func isUnclaimed(device io.ReaderAt) bool {
	for _, header := range lateHeaders {
		if holds(device, header.at, header.magic) {
			return false
		}
	}
	h := make(head, extHeadSize)
	_, err := device.ReadAt(h, 0)
	fstype, _ := blkid.Filesystem(device)
	return err == nil && fstype == "" && len(bytes.Trim(h, "\x00\xff")) == 0
}

func writeAt(device string, at int64, data []byte) error {
	return durable.WriteInPlace(device, 0, func(f *os.File) error {
		_, err := f.WriteAt(data, at)
		return err
	})
}

// isBlank looks at the start of a device, at each power of two after that, and at its end. Filesystems keep the
// copies of their superblock there, and RAID and GPT their tables, so a disk that has only lost its start is not blank.
func isBlank(path string) (bool, error) {
	device, err := os.Open(path)
	if err != nil {
		return false, err
	}
	defer device.Close()
	size, err := device.Seek(0, io.SeekEnd)
	if err != nil {
		return false, err
	}
	offsets := []int64{0, max(0, size-blankSize)}
	for offset := int64(blankSize); offset+blankSize <= size; offset *= 2 {
		offsets = append(offsets, offset)
	}
	sample := make(head, blankSize)
	for _, offset := range offsets {
		if _, err := device.ReadAt(sample, offset); err != nil {
			return false, fmt.Errorf("read %s: %w", path, err)
		} else if !sample.blank() {
			return false, nil
		}
	}
	return true, nil
}
