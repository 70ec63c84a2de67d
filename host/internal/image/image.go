// Package image assembles the files of a system, and writes them as an initramfs, a folder,
// an ext4 disk or an OCI archive.
package image

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/fit"
	"github.com/seinit/seinit/host/internal/packages"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/internal/sys/attributes"
	"github.com/seinit/seinit/textfile"
)

// The limits on an image, which is put together in memory.
const (
	MaxBytes = 1 << 30
	MaxFiles = 200_000
)

// Image is a root filesystem. No time is recorded, and no owner or mode of the host,
// so that what is written depends on nothing but names and contents.
type Image struct {
	// Warnings is what the build found and went on past: the policy's warnings, and programs that cannot run.
	Warnings textfile.Problems
	// Module is what was linked into a foreign policy. It is nil for any other.
	Module *fit.Module
	// Policy is the policy as it was given, before any module was linked in.
	Policy *policy.Built
	// Packages are those that the tree pins.
	Packages []packages.Package
	// Parts are what else has come from Debian.
	Parts []debian.Pin

	entries map[string]*entry // by absolute path; the root itself is left out
	size    int64
	exclude []fs.FileInfo
	private []privateFile
}

type entry struct {
	mode         uint32 // as in stat, with the type
	data         []byte // of a file, or the target of a link
	major, minor uint32
	uid, gid     uint32
	capabilities uint64
	origin       string // the file on the host, if it is the user's
	configured   bool   // a line of fs_config has set its owner and mode
}

func (e *entry) is(kind uint32) bool { return e != nil && e.mode&unix.S_IFMT == kind }

// New returns an image that holds only the two devices that the kernel and the Go runtime open before /dev is mounted.
func New() *Image {
	return &Image{entries: map[string]*entry{
		"/dev":         {mode: unix.S_IFDIR | 0o755},
		"/dev/console": {mode: unix.S_IFCHR | 0o600, major: 5, minor: 1},
		"/dev/null":    {mode: unix.S_IFCHR | 0o666, major: 1, minor: 3},
	}}
}

// Size is the number of bytes in the image's files.
func (im *Image) Size() int64 { return im.size }

// sorted yields each folder before what it holds.
func (im *Image) sorted() iter.Seq2[string, *entry] {
	return func(yield func(string, *entry) bool) {
		for _, name := range slices.Sorted(maps.Keys(im.entries)) {
			if !yield(name, im.entries[name]) {
				return
			}
		}
	}
}

// resolve follows the image's links in name, as the target would.
func (im *Image) resolve(name string) (string, error) {
	resolved, rest := "/", strings.Split(name, "/")
	for links := 0; len(rest) > 0; {
		next := path.Join(resolved, rest[0])
		rest = rest[1:]
		e := im.entries[next]
		if !e.is(unix.S_IFLNK) {
			resolved = next
			continue
		}
		links++
		if links > 40 {
			return "", fmt.Errorf("%s: %w", name, unix.ELOOP)
		}
		if path.IsAbs(string(e.data)) {
			resolved = "/"
		}
		rest = append(strings.Split(string(e.data), "/"), rest...)
	}
	return resolved, nil
}

// lookup returns what name leads to, or nil.
func (im *Image) lookup(name string) *entry {
	resolved, _ := im.resolve(name) // a loop leads nowhere
	return im.entries[resolved]
}

// File is something in an image.
type File struct {
	Path     string // with no link in it
	Origin   string // the file on the host, if it is the user's
	Data     []byte
	Mode     fs.FileMode
	UID, GID uint32
}

// Open returns what name leads to.
func (im *Image) Open(name string) (File, bool) {
	name, _ = im.resolve(name) // a loop leads nowhere
	if name == "/" {
		return File{Path: name, Mode: fs.ModeDir | 0o755}, true
	}
	e := im.entries[name]
	if e == nil {
		return File{}, false
	}
	return e.file(name), true
}

// Files yields the regular files, sorted by path.
func (im *Image) Files() iter.Seq[File] {
	return func(yield func(File) bool) {
		for name, e := range im.sorted() {
			if e.is(unix.S_IFREG) && !yield(e.file(name)) {
				return
			}
		}
	}
}

func (e *entry) file(name string) File {
	return File{name, e.origin, e.data, e.fileMode(), e.uid, e.gid}
}

func (e *entry) fileMode() fs.FileMode {
	kinds := map[uint32]fs.FileMode{
		unix.S_IFDIR: fs.ModeDir, unix.S_IFLNK: fs.ModeSymlink, unix.S_IFCHR: fs.ModeDevice | fs.ModeCharDevice,
	}
	return kinds[e.mode&unix.S_IFMT] | fs.FileMode(e.mode)&fs.ModePerm
}

// List returns the sorted names of what a folder holds, apart from folders.
func (im *Image) List(dir string) ([]string, error) {
	folder, ok := im.Open(dir)
	if !ok {
		return nil, &fs.PathError{Op: "open", Path: dir, Err: fs.ErrNotExist}
	} else if !folder.Mode.IsDir() {
		return nil, &fs.PathError{Op: "open", Path: dir, Err: unix.ENOTDIR}
	}
	var names []string
	for name, e := range im.entries {
		if path.Dir(name) == folder.Path && !e.is(unix.S_IFDIR) {
			names = append(names, path.Base(name))
		}
	}
	slices.Sort(names)
	return names, nil
}

// Mkdir adds a folder and those above it. A link to a folder counts as one.
func (im *Image) Mkdir(name string) error {
	_, err := im.mkdir(name)
	return err
}

func (im *Image) mkdir(name string) (string, error) {
	name, err := im.resolve(name)
	if err != nil || name == "/" || im.entries[name].is(unix.S_IFDIR) {
		return name, err
	}
	if im.entries[name] != nil {
		return "", fmt.Errorf("%s is a file in the image, not a folder", name)
	}
	return name, im.put(name, &entry{mode: unix.S_IFDIR | 0o755})
}

// put adds an entry. It replaces a file or link of that name, but never a folder.
func (im *Image) put(name string, e *entry) error {
	dir, base := path.Split(path.Clean("/" + name))
	if len(base) > unix.NAME_MAX {
		return fmt.Errorf("%s: %w", name, unix.ENAMETOOLONG)
	}
	dir, err := im.mkdir(dir)
	if err != nil {
		return err
	}
	name = path.Join(dir, base)
	if name == attributes.Path { // as a link it would lead WriteFolder out of its folder
		return fmt.Errorf("%s is a name that seinit keeps for itself", name)
	}
	old := im.entries[name]
	if name == "/" || old.is(unix.S_IFDIR) {
		return fmt.Errorf("%s is a folder in the image, and a file cannot replace it", name)
	} else if old != nil {
		im.size -= int64(len(old.data))
	}
	im.entries[name] = e
	im.size += int64(len(e.data))
	if im.size > MaxBytes {
		return errTooLarge
	} else if len(im.entries) > MaxFiles {
		return fmt.Errorf("the image would hold more than the limit of %d files", MaxFiles)
	}
	return nil
}

var errTooLarge = fmt.Errorf("the image would be larger than the limit of %d MiB", MaxBytes>>20)

// WriteFile adds a file.
func (im *Image) WriteFile(name string, data []byte, runnable bool) error {
	return im.put(name, newFile(data, runnable))
}

func newFile(data []byte, runnable bool) *entry {
	if runnable {
		return &entry{mode: unix.S_IFREG | 0o755, data: data}
	}
	return &entry{mode: unix.S_IFREG | 0o644, data: data}
}

func (im *Image) symlink(name, target string) error {
	return im.put(name, &entry{mode: unix.S_IFLNK | 0o777, data: []byte(target)})
}

// add copies a file or folder of the host to dest. Of its modes only the run bit is kept, so a
// checkout made under any umask gives the same image. A link is followed only if it is source itself.
// Names directly in the folder are left out if skip says so.
func (im *Image) add(source, dest string, skip ...string) error {
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	return im.addEntry(source, dest, info, skip)
}

func (im *Image) addEntry(source, dest string, info fs.FileInfo, skip []string) error {
	switch info.Mode().Type() {
	case 0:
		data, err := readBounded(source, info.Size(), MaxBytes-im.size)
		if err != nil {
			return err
		}
		e := newFile(data, info.Mode()&0o111 != 0)
		e.origin = source
		im.notePrivate(source, dest, info)
		return inSource(source, im.put(dest, e))
	case fs.ModeSymlink:
		target, err := os.Readlink(source)
		if err != nil {
			return err
		}
		return inSource(source, im.symlink(dest, target))
	case fs.ModeDir:
		if err := im.Mkdir(dest); err != nil {
			return inSource(source, err)
		}
		return im.addChildren(source, dest, skip)
	}
	return fmt.Errorf("%s is not a file, folder or symbolic link, so it cannot go into an image", source)
}

func (im *Image) addChildren(source, dest string, skip []string) error {
	children, err := os.ReadDir(source)
	if err != nil {
		return err
	}
	for _, child := range children {
		name := child.Name()
		if slices.Contains(skip, name) {
			continue
		}
		info, err := child.Info()
		if err != nil {
			return err
		}
		if im.excludes(info) {
			continue
		}
		if info.IsDir() {
			im.notePrivate(filepath.Join(source, name), path.Join(dest, name), info)
		}
		if err := im.addEntry(filepath.Join(source, name), path.Join(dest, name), info, nil); err != nil {
			return err
		}
	}
	return nil
}

func (im *Image) excludes(info fs.FileInfo) bool {
	return slices.ContainsFunc(im.exclude, func(other fs.FileInfo) bool { return os.SameFile(info, other) })
}

func readBounded(name string, size, room int64) ([]byte, error) {
	if size > room {
		return nil, inSource(name, errTooLarge)
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data := make([]byte, size)
	n, err := io.ReadFull(f, data)
	if errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, io.EOF) {
		err = nil // files in /sys report more than they hold
	}
	return data[:n], err
}

func inSource(source string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", source, err)
}
