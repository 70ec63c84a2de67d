package fat

import (
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	sectorSize = 512
	entrySize  = 32

	firstCluster = 2
	badCluster   = 0x0ffffff7 // all above it end a chain
	clusterMask  = 0x0fffffff
)

// Nothing has verified the filesystem, so these bound the time and the memory that it can cost a boot.
const (
	maxTable   = 4 << 20 // bytes: enough for 4 GiB in clusters of 4 KiB
	maxFolders = 1 << 20 // bytes, of all folders together
	maxFiles   = 64      // in EFI/Linux, where each broken one may lead through the whole table
)

var le = binary.LittleEndian

// A volume is a FAT32 filesystem, with its first table in memory.
type volume struct {
	Device
	tablesAt, dataAt, infoAt, clusterSize, tables int64

	root  uint32
	table []byte
	kept  []bool // by cluster

	folderBytes int64 // read so far
}

func open(d Device, boot []byte) (*volume, error) {
	v := &volume{
		Device: d, clusterSize: int64(boot[13]) * sectorSize, tablesAt: int64(le.Uint16(boot[14:])) * sectorSize,
		tables: int64(boot[16]), root: le.Uint32(boot[44:]), infoAt: int64(le.Uint16(boot[48:])) * sectorSize,
	}
	size, tableSize := int64(le.Uint32(boot[32:]))*sectorSize, int64(le.Uint32(boot[36:]))*sectorSize
	v.dataAt = v.tablesAt + v.tables*tableSize
	isFAT32 := le.Uint16(boot[11:]) == sectorSize && le.Uint16(boot[22:]) == 0 && v.clusterSize > 0 && v.tables > 0
	if !isFAT32 || size <= v.dataAt || v.infoAt == 0 || v.infoAt >= v.tablesAt {
		return nil, errors.New("it is no FAT32 with sectors of 512 bytes")
	}
	if v.tables > 2 || tableSize > maxTable {
		return nil, fmt.Errorf("it has more than two tables, or one above %d MiB", maxTable>>20)
	}
	v.table = make([]byte, tableSize)
	v.kept = make([]bool, min(tableSize/4, firstCluster+(size-v.dataAt)/v.clusterSize))
	_, err := d.ReadAt(v.table, v.tablesAt)
	return v, err
}

func (v *volume) next(cluster uint32) uint32 { return le.Uint32(v.table[4*cluster:]) & clusterMask }

// claim keeps a chain and returns it, if it is whole, shares no cluster with one that is kept, and holds size bytes.
func (v *volume) claim(start uint32, size int64) ([]uint32, bool) {
	var chain []uint32
	at := start
	for ; at >= firstCluster && int64(at) < int64(len(v.kept)) && !v.kept[at]; at = v.next(at) {
		v.kept[at], chain = true, append(chain, at)
	}
	if at > badCluster && len(chain) > 0 && int64(len(chain))*v.clusterSize >= size {
		return chain, true
	}
	for _, cluster := range chain {
		v.kept[cluster] = false
	}
	return nil, false
}

// An entry is a file or a folder. One with no name is the rest of a long name, which has lost its file.
type entry struct {
	name     string // the short one: eight characters, and three for the suffix
	parent   string // the short name of its folder
	isFolder bool
	start    uint32
	size     int64
	places   []int64 // of its records on the device, the long name first
}

// readFolder claims a folder's clusters, and returns what it holds.
func (v *volume) readFolder(f entry) ([]entry, error) {
	const longName, label, folder = 0x0f, 0x08, 0x10
	chain, ok := v.claim(f.start, 0)
	if !ok {
		return nil, fmt.Errorf("the folder at cluster %d is damaged", f.start)
	}
	v.folderBytes += int64(len(chain)) * v.clusterSize
	if v.folderBytes > maxFolders {
		return nil, fmt.Errorf("its folders take more than %d MiB", maxFolders>>20)
	}
	var entries []entry
	var places []int64
	end := func(e entry) {
		if len(places) > 0 {
			e.parent, e.places, places = f.name, places, nil
			entries = append(entries, e)
		}
	}
	data := make([]byte, v.clusterSize)
	for _, cluster := range chain {
		at := v.dataAt + int64(cluster-firstCluster)*v.clusterSize
		if _, err := v.ReadAt(data, at); err != nil {
			return nil, err
		}
		for i := int64(0); i < v.clusterSize; i += entrySize {
			record := data[i:][:entrySize]
			switch attributes := record[11]; {
			case record[0] == 0 || record[0] == deleted:
				end(entry{})
			case attributes == longName:
				places = append(places, at+i)
			case record[0] == '.' || attributes&label != 0:
				places = nil
			default:
				places = append(places, at+i)
				end(entry{
					name: string(record[:11]), isFolder: attributes&folder != 0, size: int64(le.Uint32(record[28:])),
					start: uint32(le.Uint16(record[20:]))<<16 | uint32(le.Uint16(record[26:])),
				})
			}
		}
	}
	end(entry{})
	return entries, nil
}
