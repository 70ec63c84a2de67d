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

// cutOff has clusters of one sector: the root in 2, the folder Linux with the records in 3, and then next from 4 on.
func cutOff(next []uint32, records ...[]byte) memory {
	const sectors = 16
	m := make(memory, sectors*sectorSize)
	m[12], m[13], m[14], m[16], m[32], m[36], m[44], m[48], m[stateAt] = 2, 1, 2, 2, sectors, 1, 2, 1, mounted
	for i, n := range append([]uint32{eof, eof, eof, eof}, next...) {
		le.PutUint32(m[2*sectorSize+4*i:], n)
	}
	copy(m[4*sectorSize:], record(imageFolder, 0x10, 3, 0))
	copy(m[5*sectorSize:], slices.Concat(records...))
	return m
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
		folder, tables := m[5*sectorSize:], m[2*sectorSize:4*sectorSize]
		kept := bytes.HasPrefix(folder[2*entrySize:], slices.Concat(longName, image))
		if folder[0] != deleted || folder[entrySize] != deleted || !kept {
			t.Errorf("%s: the folder holds %q", name, folder[:4*entrySize])
		}
		want := cutOff([]uint32{5, eof})[2*sectorSize:][:sectorSize]
		if !bytes.Equal(tables, slices.Concat(want, want)) {
			t.Errorf("%s: the tables are %x", name, tables)
		}
		if needed, _ := Repair(m); needed {
			t.Errorf("%s: it is repaired twice", name)
		}
	}
}

func TestOtherDamageIsLeftAlone(t *testing.T) {
	m := cutOff([]uint32{eof})
	copy(m[4*sectorSize+entrySize:], record("BOOTX64 EFI", 0, 5, 1))
	before := slices.Clone(m)
	if _, err := Repair(m); err == nil || !strings.Contains(err.Error(), "BOOTX64") || !bytes.Equal(m, before) {
		t.Errorf("got %v", err)
	}
}

func FuzzRepair(f *testing.F) {
	f.Add([]byte(cutOff([]uint32{5, eof}, record("KERNEL  EFI", 0, 4, 600))))
	f.Fuzz(func(t *testing.T, data []byte) {
		m := memory(slices.Clone(data))
		if _, err := Repair(m); err == nil && m[stateAt]&mounted != 0 {
			t.Error("it is still marked as mounted")
		}
	})
}
