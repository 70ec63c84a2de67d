package mounts

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/internal/config/fstab"
)

// mountRoot tells a mount from those that were made on the same folder before or after it.
type mountRoot struct {
	dir    string
	device uint64
}

// mountWithCopy mounts a tmpfs that starts with a copy of what its mount point holds.
func (m *Mounter) mountWithCopy(e fstab.Entry) error {
	hidden, err := os.OpenRoot(e.Dir)
	if err != nil {
		return err
	}
	defer hidden.Close()
	entries, err := fs.ReadDir(hidden.FS(), ".")
	if err != nil {
		return err
	}
	if len(entries) > 0 && !mayFillTmpfs() {
		m.Log.Infof("%s is left as it is, since the policy does not let init copy its files to a tmpfs", e.Dir)
		return nil
	}
	if err := m.mountPlain(e); err != nil {
		return err
	}
	if err := copyTree(hidden, e.Dir); err != nil {
		_ = unix.Unmount(e.Dir, unix.MNT_DETACH) // the files matter more than the tmpfs
		return fmt.Errorf("copy the files of %s to its tmpfs: %w", e.Dir, err)
	}
	var st unix.Stat_t
	if unix.Stat(e.Dir, &st) == nil {
		mark(&m.copyUps, mountRoot{filepath.Clean(e.Dir), st.Dev})
	}
	return nil
}

func mayFillTmpfs() bool {
	const tmpfs = "u:object_r:tmpfs:s0"
	return rights.Has(tmpfs, "file", "create") && rights.Has(tmpfs, "lnk_file", "create")
}

// isMounted is isMountPoint, except that a tmpfs which only stands in for the image's folder does not count.
func (m *Mounter) isMounted(dir string) bool {
	var st unix.Stat_t
	return isMountPoint(dir) && (unix.Stat(dir, &st) != nil || !m.copyUps[mountRoot{dir, st.Dev}])
}

// copyTree copies links, and folders and files with their owners and modes. It leaves out sockets, pipes and devices.
func copyTree(from *os.Root, dir string) error {
	return fs.WalkDir(from.FS(), ".", func(name string, _ fs.DirEntry, err error) error {
		if err != nil || name == "." {
			return err
		}
		info, err := from.Lstat(name)
		if err != nil {
			return err
		}
		to := filepath.Join(dir, name)
		switch info.Mode().Type() {
		case fs.ModeSymlink:
			target, err := from.Readlink(name)
			if err != nil {
				return err
			}
			return os.Symlink(target, to)
		case fs.ModeDir:
			err = os.Mkdir(to, 0o700)
		case 0:
			err = copyFile(from, name, to)
		default:
			return nil
		}
		if err != nil {
			return err
		}
		owner := info.Sys().(*syscall.Stat_t)
		return errors.Join(os.Chown(to, int(owner.Uid), int(owner.Gid)), os.Chmod(to, info.Mode()))
	})
}

func copyFile(from *os.Root, name, to string) error {
	source, err := from.Open(name)
	if err != nil {
		return err
	}
	defer source.Close()
	dest, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(dest, source)
	return errors.Join(err, dest.Close())
}
