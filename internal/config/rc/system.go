package rc

import (
	"io/fs"
	"os"
	"slices"

	"github.com/seinit/seinit/textfile"
)

// System is the Source of the running system. It refuses links, and files that others than their owner can write.
func System(get Properties) Source {
	return Source{Read: textfile.ReadTrusted, List: ListFiles, Property: get}
}

// ListFiles is Source.List for a folder of this machine.
func ListFiles(dir string) ([]string, error) {
	entries, err := os.ReadDir(dir)
	var names []string
	for _, entry := range slices.DeleteFunc(entries, fs.DirEntry.IsDir) {
		names = append(names, entry.Name())
	}
	return names, err
}
