// Package ids turns the names of users and groups into numbers.
package ids

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// Table knows numbers, Android's fixed names, and the passwd and group files of each partition, in that order.
// The files are read at each use, so an account that was just added is found.
type Table struct{ root fs.FS }

// System is the table of the running system.
var System = In(os.DirFS("/"))

// In returns the table of the system whose root folder is root.
func In(root fs.FS) Table { return Table{root} }

// User returns the uid that name stands for.
func (t Table) User(name string) (uint32, error) { return t.lookup("user", "passwd", name) }

// Group returns the gid that name stands for.
func (t Table) Group(name string) (uint32, error) { return t.lookup("group", "group", name) }

func (t Table) lookup(kind, file, name string) (uint32, error) {
	if id, ok := number(name); ok {
		return id, nil
	}
	if id, ok := fixedID(name); ok {
		return id, nil
	}
	if id, ok := oemID(name); ok {
		return id, nil
	}
	for _, dirs := range accountDirs {
		text, err := t.readFirst(dirs, file)
		if err != nil {
			return 0, fmt.Errorf("%s %s: %w", kind, name, err)
		}
		pos, field, found := findAccount(text, name)
		if !found {
			continue
		}
		if id, ok := number(field); ok {
			return id, nil
		}
		return 0, fmt.Errorf("%s %s has no valid number at %s", kind, name, pos)
	}
	return 0, fmt.Errorf("unknown %s %q: it is not one of Android's fixed names, nor in /etc/%s", kind, name, file)
}

// accountDirs lists, for each partition, where its passwd and group files may be.
// In a system tree /etc is not yet a link to /system/etc.
var accountDirs = [][]string{{"etc", "system/etc"}, {"vendor/etc"}, {"odm/etc"}, {"product/etc"}, {"system_ext/etc"}}

// findAccount returns the line that has the name, and its third field.
func findAccount(text textfile.File, name string) (pos textfile.Pos, id string, found bool) {
	for pos, line := range text.Lines() {
		rest, found := strings.CutPrefix(strings.TrimSpace(line), name+":")
		if found && name != "" {
			_, rest, _ = strings.Cut(rest, ":")
			id, _, _ = strings.Cut(rest, ":")
			return pos, id, true
		}
	}
	return textfile.Pos{}, "", false
}

// readFirst reads the file from the first of the folders that has it. If none has, the text is empty.
func (t Table) readFirst(dirs []string, file string) (textfile.File, error) {
	for _, dir := range dirs {
		path := dir + "/" + file
		f, err := t.root.Open(path)
		if errors.Is(err, fs.ErrNotExist) {
			continue
		} else if err != nil {
			return textfile.File{}, err
		}
		defer f.Close()
		return textfile.ReadFrom("/"+path, f)
	}
	return textfile.File{}, nil
}

// number refuses the highest value, which tells the kernel to leave an id as it is.
func number(s string) (uint32, bool) {
	n, err := strconv.ParseUint(s, 10, 32)
	return uint32(n), err == nil && n != math.MaxUint32
}

func oemID(name string) (uint32, bool) {
	digits, found := strings.CutPrefix(name, "oem_")
	id, ok := number(digits)
	return id, found && ok && (2900 <= id && id <= 2999 || 5000 <= id && id <= 5999)
}
