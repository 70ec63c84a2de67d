package rc

import (
	"errors"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

const maxImportDepth = 32

// An Importer reads files and what they import, each once. A file's imports are read after its end,
// in order and depth first. It serves init's language and ueventd's alike.
type Importer struct {
	Source
	// Parse takes the text of each file, and returns its imports.
	Parse    func(textfile.File) []Import
	MaxFiles int
	// WarnOfRepeats makes it a warning to import a file that has been read.
	WarnOfRepeats bool
	Problems      *textfile.Problems

	open []string // the chain of imports that leads to the file being read
	seen map[string]bool
}

// ReadFile reads a file unless an import has done so. It returns the error for a file that does not exist,
// and adds all others to Problems.
func (im *Importer) ReadFile(file string) error {
	if im.seen[file] {
		return nil
	}
	return im.read(textfile.Pos{File: file}, file)
}

// read is ReadFile for a file that the line at from asks for.
func (im *Importer) read(from textfile.Pos, file string) error {
	if !im.admits(from, file) {
		return nil
	}
	text, err := im.Read(file)
	if errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if im.seen == nil {
		im.seen = map[string]bool{}
	}
	im.seen[file] = true
	if err != nil {
		im.Problems.Add(from, err)
		return nil
	}
	im.open = append(im.open, file)
	for _, imp := range im.Parse(text) {
		im.follow(imp)
	}
	im.open = im.open[:len(im.open)-1]
	return nil
}

// admits reports whether a file is to be read, and records the reason if it is not.
func (im *Importer) admits(from textfile.Pos, file string) bool {
	switch i := slices.Index(im.open, file); {
	case i >= 0:
		im.Problems.Errorf(from, "import cycle: %s -> %s", strings.Join(im.open[i:], " -> "), file)
	case im.seen[file] && im.WarnOfRepeats:
		im.Problems.Warnf(from, "%s was already read; this import is ignored", file)
	case im.seen[file]:
	case len(im.open) > maxImportDepth:
		im.Problems.Errorf(from, "imports nest deeper than the limit of %d", maxImportDepth)
	case len(im.seen) == im.MaxFiles:
		im.Problems.Errorf(from, "%s is past the limit of %d files", file, im.MaxFiles)
	default:
		return true
	}
	return false
}

// follow reads the file that an import names, or all files of the folder.
func (im *Importer) follow(imp Import) {
	target, err := Expand(imp.Path, im.Property)
	if err != nil {
		im.Problems.Warnf(imp.Pos, "cannot import %s: %v", imp.Path, err)
		return
	}
	target = path.Join("/", target)
	files := []string{target}
	if names, err := im.List(target); err == nil {
		files = nil
		for _, name := range slices.Sorted(slices.Values(names)) {
			files = append(files, path.Join(target, name))
		}
	}
	for _, file := range files {
		if im.read(imp.Pos, file) != nil {
			im.Problems.Warnf(imp.Pos, "cannot import %s: it does not exist", file)
		}
	}
}
