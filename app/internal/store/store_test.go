package store

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/seinit/seinit/app/apk"
	"github.com/seinit/seinit/internal/testenv/must"
)

func newStore(t *testing.T) Store { return Store{t.TempDir(), t.TempDir()} }

func record(name string, uid uint32) Record {
	return Record{apk.Manifest{Name: name, Program: "p"}, uid, [][]byte{{1}}}
}

func program(text string) func(string) error {
	return func(dir string) error { return os.WriteFile(filepath.Join(dir, "p"), []byte(text), 0o755) }
}

func tree(t *testing.T, dir string) string {
	var names []string
	must.Do(t, filepath.WalkDir(dir, func(path string, _ os.DirEntry, err error) error {
		names = append(names, strings.TrimPrefix(path, dir))
		return err
	}))
	return strings.TrimSpace(strings.Join(names, " "))
}

func TestRecordRoundTrip(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		number := rapid.IntRange(1, 1<<31-1)
		r := Record{
			apk.Manifest{
				Name: "a.b", Program: rapid.StringMatching(`[ a-zé/#]+`).Draw(t, "program"),
				User:    rapid.StringMatching(`[a-z]*`).Draw(t, "user"),
				Version: number.Draw(t, "version"), TargetSDK: number.Draw(t, "sdk"),
			},
			uint32(number.Draw(t, "uid")),
			rapid.SliceOfN(rapid.SliceOfN(rapid.Byte(), 1, 40), 1, 3).Draw(t, "certificates"),
		}
		data := r.encode()
		got, err := decode(data)
		if diff := cmp.Diff(r, got); err != nil || diff != "" {
			t.Fatal(err, diff)
		}
		data[rapid.IntRange(0, len(data)-1).Draw(t, "at")] ^= rapid.ByteMin(1).Draw(t, "bits")
		if _, err := decode(data); err == nil {
			t.Fatal("a changed byte went unnoticed")
		}
	})
}

func FuzzRecord(f *testing.F) {
	f.Add([]byte(recordHeader + "\nname a\nuid 10000\nprogram p\nsigner 01\n"))
	f.Fuzz(func(t *testing.T, body []byte) {
		if r, err := decode(append(slices.Clone(body), checksumLine(body)...)); err == nil && r.UID == 0 {
			t.Error("a record runs as root")
		}
	})
}

func TestFailedUpdateKeepsTheOld(t *testing.T) {
	s := newStore(t)
	must.Do(t, s.Put(record("a", 10000), program("one")))
	must.Do(t, s.Put(record("a", 10000), program("two")))
	full := errors.New("disk full")
	runOutOfSpace := func(dir string) error { return errors.Join(program("three")(dir), full) }
	if err := s.Put(record("a", 10001), runOutOfSpace); !errors.Is(err, full) {
		t.Fatal(err)
	}
	text, err := os.ReadFile(filepath.Join(s.Code("a"), "p"))
	must.Do(t, err)
	if got := tree(t, s.Packages); string(text) != "two" || got != "/a /a/files /a/files/p /a/record" {
		t.Errorf("the program is %q, and the store holds %s", text, got)
	}
}

func TestRecoverFinishesOnlyWhatWasBegun(t *testing.T) {
	s := newStore(t)
	for _, dir := range []string{
		s.Packages + "/.staging/files", s.Packages + "/.removed-gone/files", s.Data + "/gone/x", s.Data + "/stray/x",
	} {
		must.Do(t, os.MkdirAll(dir, 0o755))
	}
	must.Do(t, s.Recover())
	err := s.Put(record("stray", 10000), program(""))
	if err == nil || !strings.Contains(err.Error(), "belongs to no package") {
		t.Errorf("a package took over a folder that was not its own: %v", err)
	}
	if got := tree(t, s.Packages) + "|" + tree(t, s.Data); got != "|/stray /stray/x" {
		t.Errorf("left: %s", got)
	}
}

func TestUIDs(t *testing.T) {
	s := newStore(t)
	var got []uint32
	add := func(name string) {
		uid, err := s.NewUID()
		must.Do(t, err)
		must.Do(t, s.Put(record(name, uid), program("")))
		got = append(got, uid)
	}
	add("a")
	add("b")
	must.Do(t, s.Remove("b"))
	add("c")
	must.Do(t, os.WriteFile(filepath.Join(s.Packages, lastUIDFile), []byte("19998"), 0o600))
	add("d")
	add("e")
	must.Do(t, os.Remove(filepath.Join(s.Packages, lastUIDFile)))
	add("f")
	if want := []uint32{10000, 10001, 10002, 19999, 10001, 10003}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestDamagedRecordCanBeRemoved(t *testing.T) {
	s := newStore(t)
	must.Do(t, s.Put(record("a", 10000), program("")))
	must.Do(t, os.Truncate(filepath.Join(s.Packages, "a", recordFile), 30))
	if _, err := s.Get("a"); !errors.Is(err, errDamaged) {
		t.Errorf("got %v", err)
	}
	must.Do(t, s.Remove("a"))
	if _, err := s.Get("a"); !errors.Is(err, ErrNotInstalled) {
		t.Errorf("got %v", err)
	}
	err := s.Remove("../" + filepath.Base(s.Data))
	if err == nil || !strings.Contains(err.Error(), "not a package name") {
		t.Errorf("got %v", err)
	}
}

func TestTheLimitOfUIDs(t *testing.T) {
	s := newStore(t)
	for uid := uint32(10_000); uid < 20_000; uid++ {
		name := fmt.Sprint("a", uid)
		must.Do(t, os.Mkdir(filepath.Join(s.Packages, name), 0o700))
		must.Do(t, os.WriteFile(filepath.Join(s.Packages, name, recordFile), record(name, uid).encode(), 0o600))
	}
	if uid, err := s.NewUID(); err == nil || err.Error() != "all 10000 app uids are in use" {
		t.Errorf("got %d, %v", uid, err)
	}
	must.Do(t, s.Remove("a19999"))
	if uid, err := s.NewUID(); uid != 19_999 || err != nil {
		t.Errorf("with one uid free: %d, %v", uid, err)
	}
}
