package blkid

import (
	"fmt"
	"io"
	"slices"
)

// These filesystems keep their label in an entry of the root folder. FAT has a copy in its boot sector,
// but Windows does not update that. Only the start of the folder is read: its first cluster, if it has several.
const (
	folderEntrySize = 32
	maxFolderSize   = 1 << 20
)

func fat16ID(device io.ReaderAt, head []byte) ID {
	size := int64(le.Uint16(head[17:])) * folderEntrySize
	start := afterFATs(head, int64(le.Uint16(head[22:])))
	return ID{fatLabel(readFolder(device, start, size)), serial(head[39:])}
}

func fat32ID(device io.ReaderAt, head []byte) ID {
	clusterSize := int64(le.Uint16(head[11:])) * int64(head[13])
	start := afterFATs(head, int64(le.Uint32(head[36:]))) + clusterOffset(head[44:], clusterSize)
	return ID{fatLabel(readFolder(device, start, clusterSize)), serial(head[67:])}
}

// afterFATs returns the offset of what follows the reserved sectors and the allocation tables.
func afterFATs(head []byte, sectorsPerTable int64) int64 {
	sectorSize, reserved, tables := int64(le.Uint16(head[11:])), int64(le.Uint16(head[14:])), int64(head[16])
	return (reserved + tables*sectorsPerTable) * sectorSize
}

// clusterOffset takes a cluster's number as it is stored. The first has the number 2.
func clusterOffset(number []byte, clusterSize int64) int64 {
	return (int64(le.Uint32(number)) - 2) * clusterSize
}

// readFolder returns the entries before the one that ends the folder.
func readFolder(device io.ReaderAt, start, size int64) [][]byte {
	var entries [][]byte
	for entry := range slices.Chunk(read(device, start, int(min(size, maxFolderSize))), folderEntrySize) {
		if len(entry) < folderEntrySize || entry[0] == 0 {
			break
		}
		entries = append(entries, entry)
	}
	return entries
}

func fatLabel(folder [][]byte) string {
	const deleted, volume, archive = 0xe5, 0x08, 0x20
	for _, entry := range folder {
		if attributes := entry[11]; entry[0] != deleted && attributes&^archive == volume {
			return paddedText(entry[:11])
		}
	}
	return ""
}

func exfatID(device io.ReaderAt, head []byte) ID {
	const labelEntry, longestLabel, maxSectorShift, maxClusterShift = 0x83, 11, 12, 16
	id := ID{UUID: serial(head[100:])}
	sectorSize := int64(1) << min(head[108], maxSectorShift)
	clusterSize := sectorSize << min(head[109], maxClusterShift)
	start := int64(le.Uint32(head[88:]))*sectorSize + clusterOffset(head[96:], clusterSize)
	for _, entry := range readFolder(device, start, clusterSize) {
		if entry[0] == labelEntry {
			id.Label = wideText(entry[2:][:2*min(entry[1], longestLabel)])
		}
	}
	return id
}

func serial(b []byte) string { return fmt.Sprintf("%04X-%04X", le.Uint16(b[2:]), le.Uint16(b)) }
