// Package blkid reads the labels and UUIDs of filesystems and partitions, and spells them as blkid(8) does.
//
// A disk may hold anything, so no read is larger than 1 MiB, and what cannot be understood has no name.
package blkid

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
)

// ID names a filesystem or a partition. Either part may be empty.
type ID struct{ Label, UUID string }

var le = binary.LittleEndian

// headSize reaches past the last superblock, which is btrfs's.
const headSize = 68 << 10

// A superblock is known by its magic bytes at an offset.
type superblock struct {
	fstype string
	offset int
	magic  string
	id     func(device io.ReaderAt, head []byte) ID
}

// plainID is for the filesystems that store a 16-byte UUID and a label that ends at a NUL.
func plainID(uuidAt, labelAt, labelSize int) func(io.ReaderAt, []byte) ID {
	return func(_ io.ReaderAt, head []byte) ID { return ID{text(head[labelAt:][:labelSize]), uuid(head[uuidAt:])} }
}

// superblocks has the longer magics first, since a short one can occur by chance.
var superblocks = []superblock{
	{"btrfs", 0x10040, "_BHRfS_M", plainID(0x10020, 0x1012b, 256)},
	{"swap", 4086, "SWAPSPACE2", plainID(1036, 1052, 16)},
	{"swap", 16374, "SWAPSPACE2", plainID(1036, 1052, 16)},
	{"swap", 65526, "SWAPSPACE2", plainID(1036, 1052, 16)},
	{"vfat", 82, "FAT32   ", fat32ID},
	{"vfat", 54, "FAT16   ", fat16ID},
	{"vfat", 54, "FAT12   ", fat16ID},
	{"exfat", 3, "EXFAT   ", exfatID},
	{"iso9660", 0x8001, "CD001", isoID},
	{"xfs", 0, "XFSB", plainID(32, 108, 12)},
	{"squashfs", 0, "hsqs", func(io.ReaderAt, []byte) ID { return ID{} }},
	{"erofs", 1024, "\xe2\xe1\xf5\xe0", plainID(1072, 1088, 16)},
	{"f2fs", 1024, "\x10\x20\xf5\xf2", f2fsID},
	{"ext4", 1080, "\x53\xef", plainID(1128, 1144, 16)}, // its driver mounts ext2 and ext3 too
}

// Filesystem returns the type and names of the filesystem or swap area on a device.
// The type is empty if it has none that is known.
func Filesystem(device io.ReaderAt) (fstype string, id ID) {
	head := read(device, 0, headSize)
	for _, s := range superblocks {
		if bytes.HasPrefix(head[s.offset:], []byte(s.magic)) {
			return s.fstype, s.id(device, head)
		}
	}
	return "", ID{}
}

func f2fsID(_ io.ReaderAt, head []byte) ID {
	return ID{wideText(head[1148:][:1024]), uuid(head[1132:])}
}

func isoID(_ io.ReaderAt, head []byte) ID { return ID{Label: paddedText(head[0x8028:][:32])} }

// read always returns size bytes. Those that the device lacks are zero, and so match no magic.
func read(device io.ReaderAt, offset int64, size int) []byte {
	data := make([]byte, size)
	_, _ = device.ReadAt(data, offset)
	return data
}

func uuid(b []byte) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:16])
}

func text(b []byte) string {
	before, _, _ := bytes.Cut(b, []byte{0})
	return string(before)
}

func paddedText(b []byte) string { return strings.TrimRight(text(b), " ") }

func wideText(b []byte) string {
	var units []uint16
	for ; len(b) >= 2 && le.Uint16(b) != 0; b = b[2:] {
		units = append(units, le.Uint16(b))
	}
	return string(utf16.Decode(units))
}
