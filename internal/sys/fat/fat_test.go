package fat

import (
	"bytes"
	"io"
	"slices"
	"strings"
	"testing"
)

type memory []byte

func (m memory) ReadAt(p []byte, at int64) (int, error) { return bytes.NewReader(m).ReadAt(p, at) }
func (m memory) Sync() error                            { return nil }

func (m memory) WriteAt(p []byte, at int64) (int, error) {
	if at+int64(len(p)) > int64(len(m)) {
		return 0, io.ErrShortWrite
	}
	return copy(m[at:], p), nil
}

const eof = clusterMask

func record(name string, attributes byte, start uint16, size uint32) []byte {
	r := append([]byte(name), attributes)
	return le.AppendUint32(le.AppendUint16(append(r, make([]byte, 14)...), start), size)
}

// The layout of the filesystem that cutOff makes. Its clusters have one sector each.
const (
	tableSectors = 20
	tablesAt     = 2 * sectorSize
	rootAt       = tablesAt + 2*tableSectors*sectorSize
	linuxAt      = rootAt + sectorSize
	efiCluster   = 10
)

// cutOff has the root in cluster 2, EFI/Linux with the records in 3, and next in the table from 4 on.
func cutOff(next []uint32, records ...[]byte) memory {
	m := make(memory, rootAt+16*sectorSize)
	m[12], m[13], m[14], m[16], m[36], m[44], m[48], m[stateAt] = 2, 1, 2, 2, tableSectors, 2, 1, mounted
	le.PutUint32(m[32:], 1<<20)
	m.chain(0, append([]uint32{eof, eof, eof, eof}, next...)...)
	m.chain(efiCluster, eof)
	copy(m[rootAt:], record(efiFolder, 0x10, efiCluster, 0))
	copy(m[rootAt+(efiCluster-firstCluster)*sectorSize:], record(imageFolder, 0x10, 3, 0))
	copy(m[linuxAt:], slices.Concat(records...))
	return m
}

// chain sets the first table, from a cluster on.
func (m memory) chain(from int, next ...uint32) {
	for i, n := range next {
		le.PutUint32(m[tablesAt+4*(from+i):], n)
	}
}

// lengthen adds clusters to the folder in one, from the first that cutOff leaves free.
func (m memory) lengthen(folder, more int) {
	for next := efiCluster + 1; next <= efiCluster+more; folder, next = next, next+1 {
		m.chain(folder, uint32(next))
		m.chain(next, eof)
	}
}

func TestOnlyWhatIsWholeStays(t *testing.T) {
	image, longName := record("KERNEL  EFI", 0, 4, 600), record("Along name ", 0x0f, 0, 0)
	for name, other := range map[string][]byte{
		"a chain into a free cluster": record("PARTIAL PAR", 0, 6, 600),
		"a free first cluster":        record("PARTIAL PAR", 0, 7, 1),
		"a loop":                      record("PARTIAL PAR", 0, 8, 1),
		"a short chain":               record("PARTIAL PAR", 0, 9, 600),
		"the image's clusters":        record("PARTIAL PAR", 0, 4, 600),
		"the folder's cluster":        record("NOTE    REL", 0, 3, 1),
		"an empty image":              record("RENAMED EFI", 0, 0, 0),
		"a long name alone":           record("\xe5ONE    EFI", 0, 9, 1),
	} {
		m := cutOff([]uint32{5, eof, 7, 0, 8, eof}, longName, other, longName, image)
		if needed, err := Repair(m); !needed || err != nil {
			t.Fatalf("%s: %t, %v", name, needed, err)
		}
		folder, tables := m[linuxAt:], m[tablesAt:rootAt]
		kept := bytes.HasPrefix(folder[2*entrySize:], slices.Concat(longName, image))
		if folder[0] != deleted || folder[entrySize] != deleted || !kept {
			t.Errorf("%s: the folder holds %q", name, folder[:4*entrySize])
		}
		want := cutOff([]uint32{5, eof})[tablesAt:][:tableSectors*sectorSize]
		if !bytes.Equal(tables, slices.Concat(want, want)) {
			t.Errorf("%s: the tables start with %x", name, tables[:64])
		}
		if needed, _ := Repair(m); needed {
			t.Errorf("%s: it is repaired twice", name)
		}
	}
}

func TestWhatNoPowerCutExplainsIsLeftAlone(t *testing.T) {
	inRoot := func(r []byte) func(memory) { return func(m memory) { copy(m[rootAt+entrySize:], r) } }
	for _, c := range []struct {
		want   string
		damage func(memory)
	}{
		{`"FREE    EFI" is damaged`, inRoot(record("FREE    EFI", 0, 6, 1))},
		{`"SHARES  EFI" is damaged`, inRoot(record("SHARES  EFI", 0, 5, 1))},
		{"folder at cluster 2 is damaged", inRoot(record("LOOP       ", 0x10, 2, 0))},
		{`"OTHER   EFI" is damaged`, func(m memory) {
			inRoot(record(imageFolder, 0x10, 6, 0))(m)
			m.chain(6, eof)
			copy(m[rootAt+4*sectorSize:], record("OTHER   EFI", 0, 7, 1))
		}},
		{"no kernel image looks whole", func(m memory) { m.chain(5, 0) }},
		{"more than two tables", func(m memory) { m[16] = 3 }},
		{"above 4 MiB", func(m memory) { le.PutUint32(m[36:], maxTable/sectorSize+1) }},
		{"folders take more than 1 MiB", func(m memory) { m.lengthen(3, maxFolders/sectorSize-2) }},
		{"more than 64 files", func(m memory) {
			m.lengthen(3, maxFiles*entrySize/sectorSize)
			copy(m[linuxAt+8*sectorSize:], bytes.Repeat(record("PARTIAL PAR", 0, 6, 1), maxFiles))
		}},
	} {
		m := cutOff([]uint32{5, eof}, record("KERNEL  EFI", 0, 4, 600))
		c.damage(m)
		before := slices.Clone(m)
		if _, err := Repair(m); err == nil || !strings.Contains(err.Error(), c.want) || !bytes.Equal(m, before) {
			t.Errorf("want %s and no change, got %v", c.want, err)
		}
	}
}

// FuzzRepair changes the parts of a filesystem that the repair reads.
func FuzzRepair(f *testing.F) {
	seed := cutOff([]uint32{5, eof, 7}, record("KERNEL  EFI", 0, 4, 600), record("PARTIAL PAR", 0, 6, 600))
	f.Add([]byte(seed[:stateAt]), []byte(seed[tablesAt:][:64]), []byte(seed[rootAt:][:64]), []byte(seed[linuxAt:][:96]))
	f.Fuzz(func(t *testing.T, boot, table, root, linux []byte) {
		m := slices.Clone(seed)
		copy(m, boot)
		copy(m[tablesAt:], table)
		copy(m[rootAt:], root)
		copy(m[linuxAt:], linux)
		before := slices.Clone(m)
		if needed, err := Repair(m); err != nil || !needed {
			if !bytes.Equal(m, before) {
				t.Errorf("it was changed, with the result %t, %v", needed, err)
			}
			return
		}
		repaired := slices.Clone(m)
		m[stateAt] |= mounted
		if _, err := Repair(m); err != nil || !bytes.Equal(m, repaired) {
			t.Errorf("a second repair changes it, or fails: %v", err)
		}
	})
}
