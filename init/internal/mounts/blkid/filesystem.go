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
	offset int
	magic  string
	id     func(head []byte) ID
}

// plainID is for the filesystems that store a 16-byte UUID and a label that ends at a NUL.
func plainID(uuidAt, labelAt, labelSize int) func([]byte) ID {
	return func(head []byte) ID { return ID{text(head[labelAt:][:labelSize]), uuid(head[uuidAt:])} }
}

// superblocks has the longer magics first, since a short one can occur by chance.
var superblocks = []superblock{
	{0x10040, "_BHRfS_M", plainID(0x10020, 0x1012b, 256)},
	{4086, "SWAPSPACE2", plainID(1036, 1052, 16)},
	{16374, "SWAPSPACE2", plainID(1036, 1052, 16)},
	{65526, "SWAPSPACE2", plainID(1036, 1052, 16)},
	{82, "FAT32   ", fatID(67)},
	{54, "FAT16   ", fatID(39)},
	{54, "FAT12   ", fatID(39)},
	{3, "EXFAT   ", func(head []byte) ID { return ID{UUID: serial(head[100:])} }},
	{0x8001, "CD001", func(head []byte) ID { return ID{Label: paddedText(head[0x8028:][:32])} }},
	{0, "XFSB", plainID(32, 108, 12)},
	{1024, "\xe2\xe1\xf5\xe0", plainID(1072, 1088, 16)}, // erofs
	{1024, "\x10\x20\xf5\xf2", f2fsID},
	{1080, "\x53\xef", plainID(1128, 1144, 16)}, // ext2, ext3 and ext4
}

// Filesystem returns the names of the filesystem or swap area on a device, or false if it has none that is known.
func Filesystem(device io.ReaderAt) (ID, bool) {
	head := read(device, 0, headSize)
	for _, s := range superblocks {
		if bytes.HasPrefix(head[s.offset:], []byte(s.magic)) {
			return s.id(head), true
		}
	}
	return ID{}, false
}

func f2fsID(head []byte) ID { return ID{wideText(head[1148:][:1024]), uuid(head[1132:])} }

func fatID(serialAt int) func([]byte) ID {
	return func(head []byte) ID {
		id := ID{paddedText(head[serialAt+4:][:11]), serial(head[serialAt:])}
		if id.Label == "NO NAME" {
			id.Label = ""
		}
		return id
	}
}

// read always returns size bytes. Those that the device lacks are zero, and so match no magic.
func read(device io.ReaderAt, offset int64, size int) []byte {
	data := make([]byte, size)
	_, _ = device.ReadAt(data, offset)
	return data
}

func uuid(b []byte) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:16])
}

func serial(b []byte) string { return fmt.Sprintf("%04X-%04X", le.Uint16(b[2:]), le.Uint16(b)) }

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
