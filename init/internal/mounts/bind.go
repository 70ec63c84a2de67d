package mounts

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/sys/mountinfo"
)

// mountAttributes maps the flags that belong to one mount, not to its filesystem, to mount_setattr's names.
var mountAttributes = map[uintptr]uint64{
	unix.MS_RDONLY:      unix.MOUNT_ATTR_RDONLY,
	unix.MS_NOSUID:      unix.MOUNT_ATTR_NOSUID,
	unix.MS_NODEV:       unix.MOUNT_ATTR_NODEV,
	unix.MS_NOEXEC:      unix.MOUNT_ATTR_NOEXEC,
	unix.MS_NOSYMFOLLOW: unix.MOUNT_ATTR_NOSYMFOLLOW,
	unix.MS_NODIRATIME:  unix.MOUNT_ATTR_NODIRATIME,
	unix.MS_NOATIME:     unix.MOUNT_ATTR_NOATIME,
	unix.MS_STRICTATIME: unix.MOUNT_ATTR_STRICTATIME,
}

func attributesOf(flags uintptr) *unix.MountAttr {
	attr := new(unix.MountAttr)
	for flag, attribute := range mountAttributes {
		if flags&flag != 0 {
			attr.Attr_set |= attribute
		}
	}
	if attr.Attr_set&unix.MOUNT_ATTR__ATIME != 0 {
		attr.Attr_clr = unix.MOUNT_ATTR__ATIME
	}
	// What is mounted below the source later would otherwise arrive here writable.
	if flags&unix.MS_RDONLY != 0 && flags&propagation == 0 {
		attr.Propagation = unix.MS_PRIVATE
	}
	return attr
}

func recursion(flags uintptr) uint {
	if flags&unix.MS_REC != 0 {
		return unix.AT_RECURSIVE
	}
	return 0
}

// bind makes a bind mount. One with restrictions gets them before it is attached, so that it is never seen
// without them, here or in the mount namespaces that it propagates to.
func bind(e fstab.Entry) error {
	attr := attributesOf(e.Flags)
	if attr.Attr_set == 0 {
		return unix.Mount(e.Source, e.Dir, "", e.Flags&^propagation, "")
	}
	tree, err := unix.OpenTree(unix.AT_FDCWD, e.Source, unix.OPEN_TREE_CLONE|unix.OPEN_TREE_CLOEXEC|recursion(e.Flags))
	if err == nil {
		defer unix.Close(tree)
		err = unix.MountSetattr(tree, "", unix.AT_EMPTY_PATH|recursion(e.Flags), attr)
	}
	if err == nil {
		err = unix.MoveMount(tree, "", unix.AT_FDCWD, e.Dir, unix.MOVE_MOUNT_F_EMPTY_PATH|unix.MOVE_MOUNT_T_SYMLINKS)
	}
	if !errors.Is(err, unix.ENOSYS) {
		return err
	}
	// Before Linux 5.12 it takes two steps.
	if err := unix.Mount(e.Source, e.Dir, "", e.Flags&(unix.MS_BIND|unix.MS_REC), ""); err != nil {
		return err
	}
	if err := restrict(e.Dir, e.Flags); err != nil {
		_ = unmountTree(e.Dir) // the first error is the one to report
		return err
	}
	return nil
}

// restrict adds flags to the mount at dir, and with rec to those below it. They keep the restrictions that they have.
func restrict(dir string, flags uintptr) error {
	err := unix.MountSetattr(unix.AT_FDCWD, dir, recursion(flags), attributesOf(flags))
	if !errors.Is(err, unix.ENOSYS) {
		return err
	}
	dirs := []string{dir}
	if flags&unix.MS_REC != 0 {
		below, err := mountsBelow(dir)
		if err != nil {
			return err
		}
		dirs = append(dirs, below...)
	}
	for _, dir := range dirs {
		var st unix.Statfs_t
		if err := unix.Statfs(dir, &st); err != nil {
			return err
		}
		// These four have the same values in statfs and mount.
		kept := uintptr(st.Flags) & (unix.MS_RDONLY | unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC)
		added := flags &^ (unix.MS_REC | propagation)
		if err := unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_BIND|added|kept, ""); err != nil {
			return err
		}
	}
	return nil
}

func mountsBelow(dir string) ([]string, error) {
	dir, err := filepath.EvalSymlinks(dir)
	if err != nil {
		return nil, err
	}
	table, err := mountinfo.Read()
	var below []string
	for _, m := range table {
		if strings.HasPrefix(m.Dir, strings.TrimSuffix(dir, "/")+"/") {
			below = append(below, m.Dir)
		}
	}
	return below, err
}

// unmountTree undoes a recursive bind. It first stops propagation, or the source's own mounts would go too.
func unmountTree(dir string) error {
	if err := unix.Mount("", dir, "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return err
	}
	return unix.Unmount(dir, unix.MNT_DETACH)
}

// mountBind carries out a bind entry of an fstab. Its source may be a folder or a file.
func (m *Mounter) mountBind(e fstab.Entry) (state, error) {
	if e.Wait {
		waitFor(e.Source, fstabWait)
	}
	source, err := os.Stat(e.Source)
	if err != nil {
		return missing, err
	}
	mountPoint, err := os.Stat(e.Dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		err = makeMountPoint(e.Dir, source.IsDir())
		if err == nil {
			err = m.mount(e)
		}
	case err != nil:
	case os.SameFile(source, mountPoint) && isMountPoint(e.Dir):
		// An earlier mount_all has bound it, or the entry binds a mount onto itself.
		err = errors.Join(restrict(e.Dir, e.Flags), setPropagation(e))
	default:
		err = m.mount(e)
	}
	if err != nil {
		return failed, err
	}
	return m.inspect(e), nil
}

func makeMountPoint(path string, isDir bool) error {
	if isDir {
		return os.MkdirAll(path, 0o755)
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, nil, 0o600)
}
