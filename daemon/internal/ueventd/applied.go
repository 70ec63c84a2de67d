package ueventd

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// appliedDir carries the record to the next run of ueventd. It lasts no longer than /dev does.
// The text is cut into the targets of the links 0, 1 and so on, because every policy lets ueventd
// create links in /dev, and not all let it create files.
const appliedDir = "/dev/.ueventd"

// appliedLine is the form of each of its lines: path, inode, mode, user and group.
const appliedLine = "%q %d %o %d %d\n"

// applied records the permission that ueventd last gave each node and attribute. While the rules still ask for
// that, a scan leaves the file alone, and so keeps what an rc file has set since.
type applied struct {
	dir     string
	files   map[string]setting
	changed bool
}

// setting includes the inode, because a device that comes back has new files under the old names.
type setting struct {
	inode uint64
	permission
}

func loadApplied(dir string) applied {
	a := applied{dir: dir, files: map[string]setting{}}
	for line := range strings.Lines(strings.Join(a.readParts(), "")) {
		var name string
		var s setting
		// What is not on record is set again.
		if _, err := fmt.Sscanf(line, appliedLine, &name, &s.inode, &s.mode, &s.uid, &s.gid); err == nil {
			a.files[name] = s
		}
	}
	return a
}

func (a *applied) link(n int) string { return fmt.Sprint(a.dir, "/", n) }

func (a *applied) readParts() []string {
	var parts []string
	for part := readLink(a.link(0)); part != ""; part = readLink(a.link(len(parts))) {
		parts = append(parts, part)
	}
	return parts
}

func (a *applied) save() error {
	if !a.changed {
		return nil
	}
	a.changed = false
	var text []byte
	for name, s := range a.files {
		text = fmt.Appendf(text, appliedLine, name, s.inode, s.mode, s.uid, s.gid)
	}
	if err := os.Mkdir(a.dir, 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	// Links are removed from the highest number down, so that an interrupted save leaves no gap in the numbers.
	for n := range slices.Backward(a.readParts()) {
		if err := os.Remove(a.link(n)); err != nil {
			return err
		}
	}
	for n, part := range slices.Collect(slices.Chunk(text, unix.PathMax-1)) {
		if err := os.Symlink(string(part), a.link(n)); err != nil {
			return err
		}
	}
	return nil
}

func (a *applied) has(name string, s setting) bool { return a.files[name] == s }

func (a *applied) record(name string, s setting) {
	a.changed = a.changed || !a.has(name, s)
	a.files[name] = s
}

func (a *applied) forget(name string) {
	delete(a.files, name)
	a.changed = true
}

func (a *applied) forgetBelow(dir string) {
	maps.DeleteFunc(a.files, func(name string, _ setting) bool { return strings.HasPrefix(name, dir+"/") })
}
