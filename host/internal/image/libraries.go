package image

import (
	"bytes"
	"debug/elf"
	"fmt"
	"maps"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
)

// Linker follows programs through the shared libraries of an image.
type Linker struct {
	im     *Image
	arch   arch.Arch
	byName map[string]string // a file of each name, wherever it lies
	lacks  map[string]error  // by path, for the files seen so far
}

// Linker returns a Linker for the image as it is now.
func (im *Image) Linker(a arch.Arch) *Linker {
	l := &Linker{im, a, map[string]string{}, map[string]error{}}
	for _, name := range slices.Sorted(maps.Keys(im.entries)) {
		if e := im.entries[name]; e.is(unix.S_IFREG) || e.is(unix.S_IFLNK) && im.lookup(name).is(unix.S_IFREG) {
			l.byName[path.Base(name)] = name
		}
	}
	return l
}

// Has reports whether the image has a library of this name anywhere.
func (l *Linker) Has(library string) bool { return l.byName[library] != "" }

// Check names the first library that a program lacks, itself or through another library. One that is anywhere in
// the image counts, since a service may set LD_LIBRARY_PATH. What the user's own files lack, the build reports.
func (l *Linker) Check(name string) error {
	file, _ := l.im.Open(name)
	if err, seen := l.lacks[file.Path]; seen || !bytes.HasPrefix(file.Data, []byte(elf.ELFMAG)) {
		return err
	}
	l.lacks[file.Path] = nil // libraries may need each other
	l.lacks[file.Path] = l.check(file)
	return l.lacks[file.Path]
}

func (l *Linker) check(file File) error {
	f, err := elf.NewFile(bytes.NewReader(file.Data))
	if err != nil {
		return nil //nolint:nilerr // the build reports a damaged file
	}
	needed, _ := f.ImportedLibraries() // as above
	dirs := libraryPath(f, file.Path, l.arch)
	for _, library := range needed {
		found := l.byName[path.Base(library)]
		isIn := func(dir string) bool { return l.im.lookup(dir + "/" + library).is(unix.S_IFREG) }
		if at := slices.IndexFunc(dirs, isIn); at >= 0 {
			found = dirs[at] + "/" + library
		}
		if found == "" && file.Origin == "" {
			return fmt.Errorf("%s needs the shared library %s, which is not in the image: "+
				"give 'seinit add' its package", file.Path, library)
		}
		if err := l.Check(found); err != nil {
			return err
		}
	}
	return nil
}
