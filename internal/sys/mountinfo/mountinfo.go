// Package mountinfo reads the kernel's table of this process's mounts.
package mountinfo

import (
	"os"
	"slices"
	"strings"
)

// Mount is one row of the table.
type Mount struct{ Dir, Type string }

// Table lists mounts in the order in which they were made.
type Table []Mount

var escapes = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)

// Unescape undoes the way in which the tables in /proc write a path.
func Unescape(path string) string { return escapes.Replace(path) }

// Read returns the present table. It touches none of the filesystems, so a dead disk cannot block it.
func Read() (Table, error) {
	text, err := os.ReadFile("/proc/self/mountinfo")
	return parse(string(text)), err
}

func parse(text string) Table {
	const dirField = 4
	var table Table
	for line := range strings.Lines(text) {
		mount, filesystem, _ := strings.Cut(line, " - ")
		fields := strings.Split(mount, " ")
		if len(fields) > dirField {
			fstype, _, _ := strings.Cut(filesystem, " ")
			table = append(table, Mount{Dir: Unescape(fields[dirField]), Type: fstype})
		}
	}
	return table
}

// TypeAt returns the type of the topmost filesystem that is mounted on dir, or "" if there is none.
func (t Table) TypeAt(dir string) string {
	for _, m := range slices.Backward(t) {
		if m.Dir == dir {
			return m.Type
		}
	}
	return ""
}
