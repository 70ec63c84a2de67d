// Package durable replaces files so that readers, and the disk after a power cut, have the old content or the new.
package durable

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// ErrUnsynced means that the new content is in place, but a power cut may bring back the old.
var ErrUnsynced = errors.New("the folder could not be synced")

// File is the next content of a path. It takes the path's place at Commit.
type File struct {
	*os.File
	path, temp string
	named      bool // temp exists
}

// Create begins a new content for path. Any number of writers may do so at once. Where the filesystem
// allows it, the file has no name until it is whole, so that a crash leaves nothing behind.
func Create(path string, mode fs.FileMode) (*File, error) {
	temp := TempName(path)
	fd, err := unix.Open(filepath.Dir(path), unix.O_WRONLY|unix.O_TMPFILE|unix.O_CLOEXEC, uint32(mode))
	if err != nil {
		return createNamed(path, temp, mode)
	}
	f := &File{File: os.NewFile(uintptr(fd), path), path: path, temp: temp}
	if unix.Access(f.ProcPath(), unix.F_OK) != nil { // without /proc it could never be given a name
		f.Discard()
		return createNamed(path, temp, mode)
	}
	return f, nil
}

// TempName returns an unused name beside path.
func TempName(path string) string {
	return filepath.Join(filepath.Dir(path), fmt.Sprintf(".seinit-%x", rand.Uint64()))
}

func createNamed(path, temp string, mode fs.FileMode) (*File, error) {
	fd, err := unix.Open(temp, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_CLOEXEC, uint32(mode))
	if err != nil {
		return nil, &fs.PathError{Op: "create", Path: path, Err: err}
	}
	return &File{File: os.NewFile(uintptr(fd), path), path: path, temp: temp, named: true}, nil
}

// ProcPath returns a path that leads to the file while it is open.
func (f *File) ProcPath() string { return fmt.Sprint("/proc/self/fd/", f.Fd()) }

// Commit closes the file and puts it in the path's place, on the disk.
func (f *File) Commit() error {
	defer f.Discard()
	if err := f.finish(); err != nil {
		return err
	}
	err := Rename(f.temp, f.path)
	f.named = err != nil
	return err
}

// CommitNew is Commit, except that it replaces nothing: if the path exists, the error is fs.ErrExist.
func (f *File) CommitNew() error {
	defer f.Discard()
	if err := f.finish(); err != nil {
		return err
	}
	err := unix.Renameat2(unix.AT_FDCWD, f.temp, unix.AT_FDCWD, f.path, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) { // as on NFS
		err = unix.Link(f.temp, f.path)
	}
	if err != nil {
		return &fs.PathError{Op: "create", Path: f.path, Err: err}
	}
	return SyncDir(filepath.Dir(f.path))
}

// finish leaves the content on the disk, under the temporary name.
func (f *File) finish() error {
	if err := f.Sync(); err != nil {
		return err
	}
	if !f.named {
		if err := unix.Linkat(unix.AT_FDCWD, f.ProcPath(), unix.AT_FDCWD, f.temp, unix.AT_SYMLINK_FOLLOW); err != nil {
			return &fs.PathError{Op: "create", Path: f.path, Err: err}
		}
		f.named = true
	}
	return f.Close()
}

// Discard drops the file, unless it has been committed.
func (f *File) Discard() {
	_ = f.Close() // it may be closed already
	if f.named {
		_ = unix.Unlink(f.temp) // one that stays is only litter
		f.named = false
	}
}

// WriteFile replaces the content of a file that has a single writer, by way of path.tmp. It removes
// a path.tmp that a crash has left. Unlike Create, it needs no permission to link from a policy.
func WriteFile(path string, data []byte, mode fs.FileMode) error {
	temp := path + ".tmp"
	f, err := createNamed(path, temp, mode)
	if errors.Is(err, fs.ErrExist) && os.Remove(temp) == nil {
		f, err = createNamed(path, temp, mode)
	}
	if err != nil {
		return err
	}
	defer f.Discard()
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Commit()
}

// WriteInPlace opens a file or a device for writing, with more flags, and returns once what fill has written is on
// the disk. Unlike the rest of this package, it leaves a part of the content if it fails or the power is cut.
func WriteInPlace(path string, flags int, fill func(*os.File) error) error {
	f, err := os.OpenFile(path, os.O_WRONLY|flags, 0o644)
	if err != nil {
		return err
	}
	err = fill(f)
	if err == nil {
		err = f.Sync()
	}
	return cmp.Or(err, f.Close())
}

// Rename renames within one folder, and returns once that is on the disk.
func Rename(from, to string) error {
	if err := unix.Rename(from, to); err != nil {
		return &fs.PathError{Op: "replace", Path: to, Err: err}
	}
	return SyncDir(filepath.Dir(to))
}

// SyncDir puts the names in a folder on the disk. Its error wraps ErrUnsynced.
func SyncDir(dir string) error {
	f, err := os.Open(dir)
	if err == nil {
		defer f.Close()
		err = f.Sync()
	}
	// Some network filesystems have nothing to sync in a folder, and say EINVAL.
	if err != nil && !errors.Is(err, unix.EINVAL) {
		return fmt.Errorf("%w: %w", ErrUnsynced, err)
	}
	return nil
}
