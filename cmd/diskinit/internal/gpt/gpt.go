// Package gpt makes the two changes to a partition table that a disk needs at its first boot.
package gpt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"slices"
)

// Only a table of the usual shape is read: sectors of 512 bytes, and 128 entries of 128 bytes.
const (
	sectorSize   = 512
	entrySize    = 128
	entryCount   = 128
	entrySectors = entryCount * entrySize / sectorSize
	// alignment is 1 MiB, in sectors.
	alignment = 2048
)

var le = binary.LittleEndian

type guid [16]byte

type header struct {
	Signature                            [8]byte
	Revision, Size, CRC, _               uint32
	Self, Other, FirstUsable, LastUsable int64
	Disk                                 guid
	EntriesAt                            int64
	EntryCount, EntrySize, EntriesCRC    uint32
}

type entry struct {
	Type, ID    guid
	First, Last int64
	Rest        [80]byte
}

// A Table is the GPT of a disk.
type Table struct {
	header     header
	entries    [entryCount]entry
	lastSector int64
}

func encode(value any) []byte {
	data, _ := binary.Append(nil, le, value) // every value here has a fixed size
	return data
}

func (h header) checksum() uint32 {
	h.CRC = 0
	return crc32.ChecksumIEEE(encode(h))
}

// Read takes the primary table or, if that is damaged, the one at the end of the disk.
func Read(disk io.ReaderAt, size int64) (*Table, error) {
	t := &Table{lastSector: size/sectorSize - 1}
	if !t.readAt(disk, 1) && !t.readAt(disk, t.lastSector) {
		return nil, errors.New("it has no sound GPT")
	}
	return t, nil
}

func (t *Table) readAt(disk io.ReaderAt, sector int64) bool {
	read := func(sector int64, into any) bool {
		return sector > 0 && sector <= t.lastSector &&
			binary.Read(io.NewSectionReader(disk, sector*sectorSize, entrySectors*sectorSize), le, into) == nil
	}
	h := &t.header
	return read(sector, h) && string(h.Signature[:]) == "EFI PART" && h.CRC == h.checksum() &&
		h.EntryCount == entryCount && h.EntrySize == entrySize && h.FirstUsable >= 2+entrySectors &&
		h.LastUsable < t.lastSector-entrySectors &&
		read(h.EntriesAt, &t.entries) && h.EntriesCRC == crc32.ChecksumIEEE(encode(&t.entries))
}

// GUID returns that of a partition, counted from 1, in lower case.
func (t *Table) GUID(number int) string {
	id := t.entries[number-1].ID
	return fmt.Sprintf("%08x-%04x-%04x-%x-%x",
		le.Uint32(id[:]), le.Uint16(id[4:]), le.Uint16(id[6:]), id[8:10], id[10:])
}

// Grow extends a partition to the end of the disk, and reports whether that is a change.
// A partition with another behind it stays as it is.
func (t *Table) Grow(number int) bool {
	e := &t.entries[number-1]
	lastUsable := t.lastSector - entrySectors - 1
	last := (lastUsable+1)/alignment*alignment - 1
	isBehind := func(other entry) bool { return other.Type != guid{} && other.Last > e.Last }
	if last <= e.Last || slices.ContainsFunc(t.entries[:], isBehind) {
		return false
	}
	e.Last = last
	return true
}

// RenewGUIDs gives the disk and its partitions random GUIDs.
func (t *Table) RenewGUIDs() {
	t.header.Disk = randomGUID()
	for i := range t.entries {
		if t.entries[i].Type != (guid{}) {
			t.entries[i].ID = randomGUID()
		}
	}
}

// randomGUID avoids crypto/rand, which may wait for entropy this early. A GUID is no secret.
func randomGUID() guid {
	id := guid(encode([2]uint64{rand.Uint64(), rand.Uint64()}))
	id[7], id[8] = id[7]&0x0f|0x40, id[8]&0x3f|0x80 // version 4
	return id
}

// A Disk is what a table is written to.
type Disk interface {
	io.WriterAt
	Sync() error
}

// Write finishes the copy at the end of the disk before it touches the primary one, so one of them is always sound.
func (t *Table) Write(disk Disk) error {
	entries := encode(&t.entries)
	headerAt := func(self, other, entriesAt int64) []byte {
		h := t.header
		h.Self, h.Other, h.EntriesAt, h.LastUsable = self, other, entriesAt, t.lastSector-entrySectors-1
		h.EntriesCRC = crc32.ChecksumIEEE(entries)
		h.CRC = h.checksum()
		return append(encode(h), bytes.Repeat([]byte{0}, sectorSize-binary.Size(h))...)
	}
	const protectedSizeAt = 458 // in the MBR
	backupAt := t.lastSector - entrySectors
	for _, step := range []struct {
		offset int64
		data   []byte
	}{
		{backupAt * sectorSize, slices.Concat(entries, headerAt(t.lastSector, 1, backupAt))},
		{sectorSize, slices.Concat(headerAt(1, t.lastSector, 2), entries)},
		{protectedSizeAt, encode(uint32(min(t.lastSector, 1<<32-1)))},
	} {
		if _, err := disk.WriteAt(step.data, step.offset); err != nil {
			return err
		}
		if err := disk.Sync(); err != nil {
			return err
		}
	}
	return nil
}
