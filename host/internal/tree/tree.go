// Package tree knows the folder in which a user keeps a system: which of its names have a meaning,
// whether it is whole or an overlay, and how a new one is written.
package tree

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit"
	"github.com/seinit/seinit/textfile"
)

// The folders of a tree that are not copied into an image as they are.
const (
	PolicyDir = "sepolicy"
	KeysDir   = "keys"
	DebugDir  = "debug"
)

// The files that describe an image and are no part of it. A folder of the same name is an ordinary one.
const (
	Marker      = "overlay.conf"
	PackageList = "packages.list"
	PackageLock = "packages.lock"
	Accounts    = "accounts"
	FSConfig    = "fs_config"
)

// Unshipped lists the names at the top of the tree that stay out of an image.
func Unshipped(dir string) []string {
	names := []string{PolicyDir, KeysDir, DebugDir, ".git", ".gitignore"}
	for _, name := range []string{Marker, PackageList, PackageLock, Accounts, FSConfig} {
		if Describes(dir, name) {
			names = append(names, name)
		}
	}
	if dir == "" {
		return names
	}
	// A seinit that is killed as it replaces a file leaves the new one under its temporary name.
	hidden, _ := fs.Glob(os.DirFS(dir), ".seinit-*") // the pattern is well formed
	return append(names, slices.DeleteFunc(hidden, func(name string) bool {
		return strings.Trim(strings.TrimPrefix(name, ".seinit-"), "0123456789abcdef") != ""
	})...)
}

func hasFile(dir, name string) bool {
	info, err := os.Stat(filepath.Join(dir, name))
	return dir != "" && err == nil && info.Mode().IsRegular()
}

// Read reads one of the files that describe an image. One that is absent is empty, as all are for the default system.
func Read(dir, name string) (textfile.File, error) {
	if !hasFile(dir, name) {
		return textfile.File{Name: filepath.Join(dir, name)}, nil
	}
	return textfile.Read(filepath.Join(dir, name))
}

// IsOverlay reports whether dir is a tree that is laid over the default system.
func IsOverlay(dir string) bool { return Describes(dir, Marker) }

// Is reports whether dir is a tree of either kind.
func Is(dir string) bool { return IsOverlay(dir) || hasFile(dir, "init.rc") }

// Check returns an error unless dir is a tree that this release can read.
func Check(dir string) error {
	if _, err := os.Stat(dir); err != nil {
		return err
	}
	if !Is(dir) {
		return fmt.Errorf("%s is not a system: it has no init.rc and no %s ('seinit new --overlay DIR' writes one)",
			dir, Marker)
	}
	if !IsOverlay(dir) {
		return nil
	}
	marker, err := Read(dir, Marker)
	if err != nil {
		return err
	}
	return checkMarker(marker)
}

const markerLine = "seinit-overlay 1"

func checkMarker(marker textfile.File) error {
	var problems textfile.Problems
	found := false
	for pos, words := range marker.Records(&problems) {
		found = true
		if strings.Join(words, " ") != markerLine {
			problems.Errorf(pos, "this release of seinit knows only the line %q; a later one may have written this",
				markerLine)
		}
	}
	if !found {
		problems.Errorf(textfile.Pos{File: marker.Name}, "the line %q is missing", markerLine)
	}
	return problems.Err()
}

// WriteOverlay starts an overlay in dir, which must be absent or empty.
func WriteOverlay(dir string) error {
	if err := makeEmpty(dir); err != nil {
		return err
	}
	const marker = "# This tree is laid over seinit's default system.\n" + markerLine + "\n"
	return errors.Join(
		os.MkdirAll(filepath.Join(dir, PolicyDir), 0o755),
		os.MkdirAll(filepath.Join(dir, "system/etc/init"), 0o755),
		os.WriteFile(filepath.Join(dir, Marker), []byte(marker), 0o644))
}

// WriteDefault copies the default system to dir, which must be absent or empty.
func WriteDefault(dir string) error {
	if err := makeEmpty(dir); err != nil {
		return err
	}
	system := seinit.DefaultSystem()
	return fs.WalkDir(system, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		dest := filepath.Join(dir, name)
		if entry.IsDir() {
			return os.MkdirAll(dest, 0o755)
		}
		data, err := fs.ReadFile(system, name)
		if err != nil {
			return err
		}
		if Runnable(data) {
			return os.WriteFile(dest, data, 0o755)
		}
		return os.WriteFile(dest, data, 0o644)
	})
}

// Runnable reports whether a file of the default system has the run bit, which embedding drops.
func Runnable(data []byte) bool { return strings.HasPrefix(string(data), "#!") }

// makeEmpty does not count what is hidden, such as .git.
func makeEmpty(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	visible := func(e fs.DirEntry) bool { return !strings.HasPrefix(e.Name(), ".") }
	if i := slices.IndexFunc(entries, visible); i >= 0 {
		return fmt.Errorf("%s is not empty (it holds %s), so nothing was written", dir, entries[i].Name())
	}
	return nil
}
