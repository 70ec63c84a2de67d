package blkid

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

// Partition is one entry of a partition table.
type Partition struct {
	Number int // as the kernel counts, from 1
	ID
}

const (
	maxPartitions = 256 // the kernel's limit
	maxTableSize  = 1 << 20
	gptEntrySize  = 128
)

// Partitions returns the partitions of a disk with a GPT. In an MBR, a partition's UUID is the disk's signature
// and its number, so the result has every number that a partition could have.
func Partitions(disk io.ReaderAt) []Partition {
	const signatureAt = 440
	mbr := read(disk, 0, 512)
	if !bytes.HasSuffix(mbr, []byte{0x55, 0xaa}) {
		return nil
	}
	if announcesGPT(mbr) {
		return append(gpt(disk, 512), gpt(disk, 4096)...) // the header is in the second sector, so one at most has it
	}
	signature := le.Uint32(mbr[signatureAt:])
	if signature == 0 {
		return nil
	}
	var partitions []Partition
	for n := 1; n < maxPartitions; n++ {
		partitions = append(partitions, Partition{n, ID{UUID: fmt.Sprintf("%08x-%02x", signature, n)}})
	}
	return partitions
}

// announcesGPT reports whether an MBR has a protective entry. Without one, the kernel takes a GPT for a leftover.
func announcesGPT(mbr []byte) bool {
	const firstTypeAt, entrySize, protective = 450, 16, 0xee
	for i := range 4 {
		if mbr[firstTypeAt+i*entrySize] == protective {
			return true
		}
	}
	return false
}

// gpt reads the primary table, as the kernel does.
func gpt(disk io.ReaderAt, sectorSize int64) []Partition {
	header := read(disk, sectorSize, 92)
	tableSector, count := le.Uint64(header[72:]), le.Uint32(header[80:])
	entrySize, tableCRC := le.Uint32(header[84:]), le.Uint32(header[88:])
	if !bytes.HasPrefix(header, []byte("EFI PART")) || entrySize != gptEntrySize ||
		count > maxTableSize/gptEntrySize || tableSector > 1<<40 {
		return nil
	}
	table := read(disk, int64(tableSector)*sectorSize, int(count)*gptEntrySize)
	if crc32.ChecksumIEEE(table) != tableCRC {
		return nil
	}
	var partitions []Partition
	for i := range min(int(count), maxPartitions-1) {
		entry := table[i*gptEntrySize:][:gptEntrySize]
		if kind := entry[:16]; bytes.Count(kind, []byte{0}) < len(kind) {
			partitions = append(partitions, Partition{i + 1, ID{wideText(entry[56:]), guid(entry[16:32])}})
		}
	}
	return partitions
}

// guid spells a UUID whose first three fields are stored little-endian.
func guid(stored []byte) string {
	b := slices.Clone(stored)
	slices.Reverse(b[:4])
	slices.Reverse(b[4:6])
	slices.Reverse(b[6:8])
	return uuid(b)
}
