package image

import (
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/attributes"
)

// WriteFolder writes the image into a new folder. Devices, which only root could make, are left out.
// What fs_config sets is left to init, which has all the ids of its container.
func (im *Image) WriteFolder(dir string) error {
	if err := writeEntry(dir, &entry{mode: unix.S_IFDIR | 0o755}); err != nil {
		return err
	}
	// No path of an image passes through a link, so nothing can land outside dir.
	for name, e := range im.sorted() {
		if e.configured {
			e = &entry{mode: e.mode&unix.S_IFMT | 0o700, data: e.data}
		}
		if err := writeEntry(filepath.Join(dir, name), e); err != nil {
			return err
		}
	}
	if list := im.attributeList(func(e *entry) bool { return e.configured }); list != nil {
		return writeEntry(filepath.Join(dir, attributes.Path), list)
	}
	return nil
}

func writeEntry(path string, e *entry) error {
	perm := fs.FileMode(e.mode) & fs.ModePerm
	var err error
	switch e.mode & unix.S_IFMT {
	case unix.S_IFLNK:
		return os.Symlink(string(e.data), path)
	case unix.S_IFDIR:
		err = os.Mkdir(path, perm)
	case unix.S_IFREG:
		err = os.WriteFile(path, e.data, perm)
	default:
		return nil
	}
	if err != nil {
		return err
	}
	return os.NewSyscallError("chmod", unix.Chmod(path, e.mode&^unix.S_IFMT)) // undoes the umask
}
