package area

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// sample is an area as Android lays it out after adding a.b=1, a.c=22 and zz=3, written field by field.
func sample() []byte {
	b := make([]byte, 1024)
	put := func(at int, words ...uint32) {
		for i, w := range words {
			binary.NativeEndian.PutUint32(b[at+4*i:], w)
		}
	}
	node := func(at int, segment string, record, left, right, children uint32) {
		put(128+at, uint32(len(segment)), record, left, right, children)
		copy(b[128+at+20:], segment)
	}
	record := func(at int, name, value string) {
		put(128+at, uint32(len(value))<<24)
		copy(b[128+at+4:], value)
		copy(b[128+at+96:], name)
	}
	put(0, 508, 0, 0x504f5250, 0xfc6ed0ab)
	node(0, "", 0, 0, 0, 112)
	node(112, "a", 0, 0, 384, 136)
	node(136, "b", 160, 0, 260, 0)
	record(160, "a.b", "1")
	node(260, "c", 284, 0, 0, 0)
	record(284, "a.c", "22")
	node(384, "zz", 408, 0, 0, 0)
	record(408, "zz", "3")
	return b
}

func create(t must.T, dir string) (*Writer, *Area) {
	path := filepath.Join(dir, "area")
	_ = os.Remove(path)
	w, err := Create(path)
	if err != nil {
		t.Fatal(err)
	}
	a, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	return w, a
}

func add(t must.T, w *Writer, name, value string) Record {
	r, err := w.Add(name, value)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func contents(a *Area) map[string]string {
	all := map[string]string{}
	for r := range a.Records() {
		all[r.Name()] = r.Value()
	}
	return all
}

func TestWritesAndroidsLayout(t *testing.T) {
	w, _ := create(t, t.TempDir())
	add(t, w, "a.b", "1")
	r := add(t, w, "a.c", "22")
	add(t, w, "zz", "3")
	want := sample()
	if diff := cmp.Diff(want, w.mapping[:len(want)]); diff != "" {
		t.Fatal(diff)
	}

	w.Update(r, "4")
	w.Announce()
	copy(want[4:], "\x01")
	copy(want[128+20:], "22\x00")
	copy(want[128+284:], "\x02\x00\x00\x014\x00")
	if diff := cmp.Diff(want, w.mapping[:len(want)]); diff != "" {
		t.Error(diff)
	}
}

func TestReadsAndroidsLayout(t *testing.T) {
	b := sample()
	a, _ := view(b)
	if diff := cmp.Diff(map[string]string{"a.b": "1", "a.c": "22", "zz": "3"}, contents(a)); diff != "" {
		t.Error(diff)
	}
	for _, name := range []string{"a", "a.d", "z", "a.b.c", "", "a..b"} {
		if _, ok := a.Find(name); ok {
			t.Errorf("found %q", name)
		}
	}
	// In the middle of an update the old value is in the backup.
	copy(b[128+20:], "22\x00")
	copy(b[128+284:], "\x01\x00\x00\x02torn")
	if r, ok := a.Find("a.c"); !ok || r.Value() != "22" || r.Holds("to") {
		t.Error("a dirty record was not read from the backup")
	}
}

func TestShorterSegmentSortsFirst(t *testing.T) {
	w, _ := create(t, t.TempDir())
	add(t, w, "aa", "")
	add(t, w, "z", "")
	left, right := binary.NativeEndian.Uint32(w.mapping[128+112+8:]), binary.NativeEndian.Uint32(w.mapping[128+112+12:])
	if left == 0 || right != 0 {
		t.Errorf("z should hang to the left of aa: left %d, right %d", left, right)
	}
}

func TestLongValueLayout(t *testing.T) {
	w, _ := create(t, t.TempDir())
	long := strings.Repeat("v", 92)
	record := w.mapping[128+add(t, w, "ro.a", long).at:]
	serial, distance := binary.NativeEndian.Uint32(record), binary.NativeEndian.Uint32(record[60:])
	if notice := bytes.IndexByte(record[4:60], 0); notice <= 0 || serial != uint32(notice)<<24|1<<16 {
		t.Errorf("serial %#x with a notice of %d bytes", serial, notice)
	}
	if !bytes.HasPrefix(record[distance:], []byte(long+"\x00")) {
		t.Errorf("no value at distance %d", distance)
	}
}

func TestCounterIsNotTakenForTheLongFlag(t *testing.T) {
	w, _ := create(t, t.TempDir())
	r := add(t, w, "a", "x")
	for _, serial := range []uint32{1<<24 | 0xfffe, 1<<24 | 0xfffffe} {
		word(w.data, r.at).Store(serial)
		w.Update(r, "yz")
		if r.Value() != "yz" {
			t.Errorf("after serial %#x the value is %q", serial, r.Value())
		}
	}
}

func TestAgainstMap(t *testing.T) {
	dir := t.TempDir()
	names := rapid.StringMatching(`(ro\.)?[a-c]{1,3}(\.[a-c]{1,5}){0,2}`)
	rapid.Check(t, func(t *rapid.T) {
		w, a := create(t, dir)
		defer func() { _, _ = w.Close(), a.Close() }()
		model := map[string]string{}
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				name, longest := names.Draw(t, "name"), 91
				if strings.HasPrefix(name, "ro.") {
					longest = 300
				}
				value := strings.Repeat(rapid.StringMatching(`[x-z]`).Draw(t, "byte"),
					rapid.IntRange(0, longest).Draw(t, "length"))
				if r, exists := w.Find(name); !exists {
					add(t, w, name, value)
				} else if longest == 91 {
					w.Update(r, value)
				} else {
					return
				}
				model[name] = value
			},
			"get": func(t *rapid.T) {
				name := names.Draw(t, "name")
				r, found := a.Find(name)
				if want, ok := model[name]; found != ok || ok && (r.Value() != want || !r.Holds(want)) {
					t.Fatalf("%s: found %t, want %q", name, found, want)
				}
			},
		})
		if diff := cmp.Diff(model, contents(a)); diff != "" {
			t.Fatal(diff)
		}
	})
}

func TestCapacity(t *testing.T) {
	w, a := create(t, t.TempDir())
	n := 0
	for ; ; n++ {
		used := word(w.mapping, headerUsed).Load()
		_, err := w.Add(fmt.Sprintf("vendor.some.subsystem.setting_%08x", uint32(n)*2654435761), "v")
		if errors.Is(err, ErrFull) && used == word(w.mapping, headerUsed).Load() {
			break
		} else if err != nil {
			t.Fatal(err)
		}
	}
	if got := len(contents(a)); n < 10_000 || got != n {
		t.Errorf("%d names fit and %d are listed", n, got)
	}
}

func TestNoTornValue(t *testing.T) {
	w, a := create(t, t.TempDir())
	values := []string{strings.Repeat("a", 91), strings.Repeat("b", 91), "c"}
	r, other := add(t, w, "a", values[0]), add(t, w, "b", "shares the backup")
	seen, _ := a.Find("a")
	var done atomic.Bool
	var readers sync.WaitGroup
	readers.Go(func() {
		for !done.Load() {
			if v := seen.Value(); v != values[0] && v != values[1] && v != values[2] {
				t.Errorf("read %q", v)
				return
			}
		}
	})
	for i := range 200_000 {
		w.Update(r, values[i%3])
		w.Update(other, "shares the backup")
	}
	done.Store(true)
	wait.Group(t, "the readers", &readers)
}

func TestOpenRefuses(t *testing.T) {
	dir := t.TempDir()
	write := func(name string, data []byte, mode os.FileMode) string {
		path := filepath.Join(dir, name)
		if err := errors.Join(os.WriteFile(path, data, mode), os.Chmod(path, mode)); err != nil {
			t.Fatal(err)
		}
		return path
	}
	good, link := write("good", sample(), 0o444), filepath.Join(dir, "link")
	if _, err := Open(good); errors.Join(err, os.Symlink(good, link)) != nil {
		t.Fatal(err)
	}
	for _, path := range []string{
		link,
		dir,
		write("writable", sample(), 0o464),
		write("short", sample()[:100], 0o444),
		write("blank", make([]byte, 1024), 0o444),
	} {
		if _, err := Open(path); err == nil {
			t.Errorf("%s was accepted", path)
		}
	}
}

func FuzzArea(f *testing.F) {
	f.Add(sample(), "a.c")
	f.Fuzz(func(t *testing.T, data []byte, name string) {
		if a, ok := view(bytes.Clone(data)); ok {
			contents(a)
			if r, ok := a.Find(name); ok && len(r.Value()) > len(data) {
				t.Error("the value is larger than its area")
			}
		}
	})
}
