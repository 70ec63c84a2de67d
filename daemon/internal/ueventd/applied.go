package ueventd

import (
	"fmt"
	"maps"
	"os"
	"strings"
)

// appliedFile carries the record to the next run of ueventd. It lasts no longer than /dev does.
const appliedFile = "/dev/.ueventd"

// appliedLine is the form of each of its lines: path, inode, mode, user and group.
const appliedLine = "%q %d %o %d %d\n"

// applied records the permission that ueventd last gave each node and attribute. While the rules still ask for
// that, a scan leaves the file alone, and so keeps what an rc file has set since.
type applied struct {
	files map[string]setting
	// lasting is false on devtmpfs, as a policy that was written for it lets ueventd create no such file.
	lasting bool
	changed bool
}

// setting includes the inode, because a device that comes back has new files under the old names.
type setting struct {
	inode uint64
	permission
}

func loadApplied(lasting bool) applied {
	a := applied{files: map[string]setting{}, lasting: lasting}
	if !lasting {
		return a
	}
	text, _ := os.ReadFile(appliedFile) // what is not on record is set again
	for line := range strings.Lines(string(text)) {
		var name string
		var s setting
		if _, err := fmt.Sscanf(line, appliedLine, &name, &s.inode, &s.mode, &s.uid, &s.gid); err == nil {
			a.files[name] = s
		}
	}
	return a
}

func (a *applied) save() error {
	if !a.lasting || !a.changed {
		return nil
	}
	a.changed = false
	var text []byte
	for name, s := range a.files {
		text = fmt.Appendf(text, appliedLine, name, s.inode, s.mode, s.uid, s.gid)
	}
	return os.WriteFile(appliedFile, text, 0o600)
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
