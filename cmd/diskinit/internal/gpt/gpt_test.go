package gpt

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

const (
	imageSize = 4 << 20
	diskSize  = 9<<20 + 3*sectorSize
	firstGUID = "01234567-89ab-4def-8123-456789abcdef"
)

func sfdisk(t testing.TB, input string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "sfdisk", args...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("sfdisk %s: %v\n%s", args, err, out)
	}
	return string(out)
}

func save(t testing.TB, data []byte) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	if err := os.WriteFile(path, data, 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// newDisk returns a larger disk, to which an image with two partitions has been written.
func newDisk(t testing.TB) []byte {
	t.Helper()
	path := save(t, make([]byte, imageSize))
	sfdisk(t, "label: gpt\nstart=2048,size=1MiB,uuid="+firstGUID+"\nstart=4096,size=1MiB\n",
		"--no-reread", "--no-tell-kernel", path)
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return append(data, make([]byte, diskSize-imageSize)...)
}

// A failingDisk loses its power after some bytes.
type failingDisk struct {
	data []byte
	left int
}

func (d *failingDisk) WriteAt(p []byte, offset int64) (int, error) {
	n := copy(d.data[offset:], p[:min(len(p), d.left)])
	d.left -= n
	if n < len(p) {
		return n, errors.New("the power is cut")
	}
	return n, nil
}

func (*failingDisk) Sync() error { return nil }

func read(t *testing.T, data []byte) *Table {
	t.Helper()
	table, err := Read(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

func TestSfdiskAcceptsTheGrownTable(t *testing.T) {
	data := newDisk(t)
	table := read(t, data)
	if got := table.GUID(1); got != firstGUID {
		t.Errorf("the first GUID is %s", got)
	}
	if table.Grow(1) || !table.Grow(2) {
		t.Fatal("the last partition alone must grow")
	}
	table.RenewGUIDs()
	if err := table.Write(&failingDisk{data, diskSize}); err != nil {
		t.Fatal(err)
	}
	path := save(t, data)
	if said := sfdisk(t, "", "--verify", path); !strings.Contains(said, "No errors") || strings.Contains(said, "GPT") {
		t.Error(said)
	}
	dump := strings.ToLower(strings.ReplaceAll(sfdisk(t, "", "--dump", path), " ", ""))
	if !strings.Contains(dump, "start=4096,size=12288") || strings.Contains(dump, firstGUID) ||
		!strings.Contains(dump, table.GUID(1)) {
		t.Error(dump)
	}
	if read(t, data).Grow(2) {
		t.Error("it grows a second time")
	}
}

func TestAPowerCutLeavesASoundTable(t *testing.T) {
	fresh := newDisk(t)
	data := bytes.Clone(fresh)
	for left, done := 0, false; !done; left += sectorSize {
		copy(data, fresh)
		table := read(t, data)
		before := table.entries
		table.Grow(2)
		table.RenewGUIDs()
		done = table.Write(&failingDisk{data, left}) == nil
		if got := read(t, data).entries; got != before && got != table.entries {
			t.Fatalf("after %d bytes, the table is neither the old one nor the new", left)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(newDisk(f)[:(2+entrySectors)*sectorSize])
	f.Fuzz(func(t *testing.T, data []byte) {
		table, err := Read(bytes.NewReader(data), diskSize)
		if err == nil && table.Grow(2) && table.entries[1].Last >= diskSize/sectorSize-entrySectors-1 {
			t.Error("the partition reaches into the table")
		}
	})
}
