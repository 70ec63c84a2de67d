package store

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"pgregory.net/rapid"

	"github.com/seinit/seinit/internal/testenv/must"
)

// Android's bytes for persist.a=1, and the same for two more.
const (
	recordA = "\x0a\x0e\x0a\x09persist.a\x12\x011"
	recordB = "\x0a\x0e\x0a\x09persist.b\x12\x012"
	recordC = "\x0a\x0e\x0a\x09persist.c\x12\x013"
)

func load(t must.T, dir string) (*Store, []string) {
	s, notes, err := Load(dir)
	must.Do(t, err)
	return s, notes
}

func folder(t *testing.T, files map[string]string) string {
	dir := t.TempDir()
	for name, text := range files {
		must.Do(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	return dir
}

func wantFolder(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	must.Do(t, err)
	got := map[string]string{}
	for _, entry := range entries {
		data, err := os.ReadFile(filepath.Join(dir, entry.Name()))
		must.Do(t, err)
		got[entry.Name()] = string(data)
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestAndroidsFormat(t *testing.T) {
	dir := folder(t, map[string]string{File: recordA, File + ".tmp": "left by a power cut"})
	s, _ := load(t, dir)
	must.Do(t, s.Save(Change{Name: "persist.b", Value: "2"}))
	wantFolder(t, dir, map[string]string{File: recordA + recordB})
}

func TestDamage(t *testing.T) {
	const all = recordA + recordB + recordC
	foreign := strings.Replace(recordB, "persist", "ro.evil", 1)
	planted := string(encode(map[string]string{"persist.x": recordB + "pad"}))
	for name, c := range map[string]struct{ found, kept string }{
		"cut":                       {all[:len(all)-3], recordA + recordB},
		"wrong length":              {recordA + "\x0a\x7f" + recordB[2:] + recordC, recordA + recordC},
		"zeroed start":              {strings.Repeat("\x00", 5) + all[5:], recordB + recordC},
		"foreign name":              {recordA + foreign + recordC, recordA + recordC},
		"value that holds a record": {recordA + planted[:len(planted)-3], recordA},
	} {
		t.Run(name, func(t *testing.T) {
			dir := folder(t, map[string]string{File: c.found})
			s, notes := load(t, dir)
			if len(notes) != 1 || !strings.Contains(notes[0], "is damaged") {
				t.Errorf("notes: %q", notes)
			}
			must.Do(t, s.Save())
			wantFolder(t, dir, map[string]string{File: c.kept, asideName([]byte(c.found)): c.found})
		})
	}
}

func TestImportsOneFileAProperty(t *testing.T) {
	long := strings.Repeat("v", 92)
	dir := folder(t, map[string]string{"persist.a": "1", "persist.long": long, "persist.open": "x", "other": "y"})
	must.Do(t, os.Chmod(filepath.Join(dir, "persist.open"), 0o644))
	must.Do(t, os.Symlink("other", filepath.Join(dir, "persist.link")))
	s, notes := load(t, dir)
	if len(notes) != 3 {
		t.Errorf("notes: %q", notes)
	}
	must.Do(t, s.Save())
	wantFolder(t, dir,
		map[string]string{File: recordA, "persist.long": long, "persist.open": "x", "persist.link": "y", "other": "y"})
}

func TestFailedSaveChangesNothing(t *testing.T) {
	dir := folder(t, map[string]string{File: recordA})
	s, _ := load(t, dir)
	obstacle := filepath.Join(dir, File+".tmp")
	must.Do(t, os.MkdirAll(filepath.Join(obstacle, "x"), 0o700))
	if s.Save(Change{Name: "persist.a", Value: "8"}, Change{Name: "persist.a", Value: "9"},
		Change{Name: "persist.c"}) == nil {
		t.Fatal("the save succeeded")
	}
	must.Do(t, os.RemoveAll(obstacle))
	must.Do(t, s.Save(Change{Name: "persist.b", Value: "2"}))
	wantFolder(t, dir, map[string]string{File: recordA + recordB})
}

func TestLimits(t *testing.T) {
	dir := t.TempDir()
	s, _ := load(t, dir)
	var changes []Change
	for i := range 40 {
		changes = append(changes, Change{Name: fmt.Sprintf("persist.%060000d", i)})
	}
	must.Do(t, s.Save(changes[:30]...))
	if err := s.Save(changes[30:]...); !errors.Is(err, ErrFull) || len(s.Values()) != 30 {
		t.Errorf("%v, with %d values", err, len(s.Values()))
	}
	must.Do(t, os.Truncate(filepath.Join(dir, File), 1<<30))
	if _, _, err := Load(dir); err == nil || !strings.Contains(err.Error(), "limit of 16 MiB") {
		t.Error(err)
	}
}

func TestRoundTrip(t *testing.T) {
	dir := t.TempDir()
	change := rapid.Custom(func(t *rapid.T) Change {
		return Change{
			Name:   rapid.StringMatching(`persist\.([a-c]|d{130})`).Draw(t, "name"),
			Value:  rapid.StringMatching(`[^\x00]{0,22}`).Draw(t, "value"),
			Remove: rapid.Bool().Draw(t, "remove"),
		}
	})
	rapid.Check(t, func(t *rapid.T) {
		must.Do(t, os.RemoveAll(filepath.Join(dir, File)))
		s, _ := load(t, dir)
		model := map[string]string{}
		for _, batch := range rapid.SliceOfN(rapid.SliceOf(change), 1, 3).Draw(t, "batches") {
			must.Do(t, s.Save(batch...))
			for _, c := range batch {
				model[c.Name] = c.Value
				if c.Remove {
					delete(model, c.Name)
				}
			}
		}
		again, notes := load(t, dir)
		if !maps.Equal(model, again.Values()) || notes != nil || s.size != len(encode(model)) {
			t.Fatalf("loaded %q with notes %q and size %d, want %q", again.Values(), notes, s.size, model)
		}
		// Wherever the file is cut, nothing is invented.
		data := encode(model)
		recovered, _ := decode(data[:rapid.IntRange(0, len(data)).Draw(t, "cut")])
		if !strings.HasPrefix(string(data), string(encode(recovered))) {
			t.Fatalf("recovered %q of %q", recovered, model)
		}
	})
}

func FuzzStore(f *testing.F) {
	f.Add([]byte(recordA + recordB))
	f.Fuzz(func(t *testing.T, data []byte) {
		values, _ := decode(data)
		if again, lost := decode(encode(values)); lost != 0 || !maps.Equal(values, again) {
			t.Errorf("%q became %q", values, again)
		}
	})
}
