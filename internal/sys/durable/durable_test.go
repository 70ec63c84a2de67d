package durable

import (
	"errors"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

func wantFolder(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	got := map[string]string{}
	for _, entry := range entries {
		data, _ := os.ReadFile(filepath.Join(dir, entry.Name()))
		got[entry.Name()] = string(data)
	}
	if !maps.Equal(got, want) {
		t.Errorf("the folder holds %q, want %q", got, want)
	}
}

func TestWritingInPlaceKeepsTheRestAndReportsAFailure(t *testing.T) {
	dir := t.TempDir()
	write := func(flags int, text string, result error) error {
		return WriteInPlace(filepath.Join(dir, "file"), flags, func(f *os.File) error {
			_, err := f.WriteString(text)
			return errors.Join(err, result)
		})
	}
	if err := write(os.O_CREATE, "old end", nil); err != nil {
		t.Fatal(err)
	}
	if err := write(0, "new", fs.ErrInvalid); !errors.Is(err, fs.ErrInvalid) {
		t.Errorf("got %v, want the error of fill", err)
	}
	wantFolder(t, dir, map[string]string{"file": "new end"})
}

func TestAFileChangesOnlyAtCommit(t *testing.T) {
	creators := map[string]func(path string) (*File, error){
		"nameless": func(path string) (*File, error) { return Create(path, 0o600) },
		"named":    func(path string) (*File, error) { return createNamed(path, TempName(path), 0o600) },
	}
	endings := []struct {
		name string
		end  func(*File) error
		err  error
		want string
	}{
		{"commit", (*File).Commit, nil, "new"},
		{"commit over nothing", (*File).CommitNew, fs.ErrExist, "old"},
		{"discard", func(f *File) error { f.Discard(); return nil }, nil, "old"},
	}
	for kind, create := range creators {
		for _, ending := range endings {
			t.Run(kind+"/"+ending.name, func(t *testing.T) {
				path := filepath.Join(t.TempDir(), "file")
				if err := WriteFile(path, []byte("old"), 0o600); err != nil {
					t.Fatal(err)
				}
				f, err := create(path)
				if err != nil {
					t.Fatal(err)
				}
				if _, err := f.WriteString("new"); err != nil {
					t.Fatal(err)
				}
				if data, _ := os.ReadFile(path); string(data) != "old" {
					t.Errorf("before the end, a reader sees %q", data)
				}
				if err := ending.end(f); !errors.Is(err, ending.err) {
					t.Errorf("got the error %v, want %v", err, ending.err)
				}
				wantFolder(t, filepath.Dir(path), map[string]string{"file": ending.want})
			})
		}
	}
}

func TestWriteFileRemovesWhatACrashLeft(t *testing.T) {
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "file.tmp"), []byte("half"), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := WriteFile(filepath.Join(dir, "file"), []byte("whole"), 0o600); err != nil {
		t.Fatal(err)
	}
	wantFolder(t, dir, map[string]string{"file": "whole"})
}

func TestAFailedCommitLeavesNothing(t *testing.T) {
	dir := t.TempDir()
	if err := os.Mkdir(filepath.Join(dir, "folder"), 0o700); err != nil {
		t.Fatal(err)
	}
	if err := WriteFile(filepath.Join(dir, "folder"), []byte("text"), 0o600); err == nil {
		t.Error("a file replaced a folder")
	}
	wantFolder(t, dir, map[string]string{"folder": ""})
}
