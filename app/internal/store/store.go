// Package store keeps the installed packages and their data folders.
//
// Each package is one folder with its record and its files. A single rename installs, updates
// or removes it, so a power cut leaves the old state or the new.
package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app/apk"
	"github.com/seinit/seinit/internal/sys/durable"
)

// Names in the packages' folder. No package name starts with a dot.
const (
	staging       = ".staging"
	removedPrefix = ".removed-"
	lastUIDFile   = ".last-uid"

	recordFile  = "record"
	checkedFile = "checked"
	codeDir     = "files"
)

// The uids that apps get.
const (
	firstUID = 10_000
	lastUID  = 19_999
)

// ErrNotInstalled is wrapped by the error for a package that is not there.
var ErrNotInstalled = errors.New("not installed")

// Store is a pair of folders. Only one goroutine of one process may change it at a time.
type Store struct {
	Packages, Data string
}

// System is the store of the running system.
var System = Store{"/data/app", "/data/data"}

// Code returns the folder of a package's files.
func (s Store) Code(name string) string { return filepath.Join(s.Packages, name, codeDir) }

// DataDir returns a package's data folder.
func (s Store) DataDir(name string) string { return filepath.Join(s.Data, name) }

// Hold keeps packages from being replaced or removed until release is called, so that a
// record and the program started after reading it belong together.
func (s Store) Hold() (release func(), err error) { return s.lock(unix.LOCK_SH) }

func (s Store) lock(how int) (func(), error) {
	fd, err := unix.Open(s.Packages, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: s.Packages, Err: err}
	}
	if err := unix.Flock(fd, how); err != nil {
		unix.Close(fd)
		return nil, &fs.PathError{Op: "lock", Path: s.Packages, Err: err}
	}
	return func() { unix.Close(fd) }, nil
}

// Get returns a package's record.
func (s Store) Get(name string) (Record, error) {
	if err := s.check(name); err != nil {
		return Record{}, err
	}
	data, err := os.ReadFile(filepath.Join(s.Packages, name, recordFile))
	var r Record
	if err == nil {
		r, err = decode(data)
	}
	if err == nil && r.Name != name {
		err = errDamaged
	}
	if err != nil {
		return Record{}, fmt.Errorf("%s is unusable and can only be uninstalled: %w", name, err)
	}
	return r, nil
}

// check returns nil if the package has a folder.
func (s Store) check(name string) error {
	if err := apk.CheckName(name); err != nil {
		return err
	}
	_, err := os.Lstat(filepath.Join(s.Packages, name))
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("%s is %w", name, ErrNotInstalled)
	}
	return err
}

// Names returns the names of the packages, sorted.
func (s Store) Names() ([]string, error) {
	entries, err := os.ReadDir(s.Packages)
	var names []string
	for _, entry := range entries {
		if apk.CheckName(entry.Name()) == nil {
			names = append(names, entry.Name())
		}
	}
	return names, err
}

// NewUID reserves a uid. A removed package's uid comes round again only after all the others,
// since its processes and stray files may outlive it.
func (s Store) NewUID() (uint32, error) {
	names, err := s.Names()
	if err != nil {
		return 0, err
	}
	used := map[uint32]bool{}
	for _, name := range names {
		// The folder's owner still tells the uid of a package whose record is damaged.
		var st unix.Stat_t
		if r, err := s.Get(name); err == nil {
			used[r.UID] = true
		} else if unix.Lstat(s.DataDir(name), &st) == nil {
			used[st.Uid] = true
		}
	}
	path := filepath.Join(s.Packages, lastUIDFile)
	text, _ := os.ReadFile(path) // without it, the search starts at the first uid
	last, _ := strconv.ParseUint(strings.TrimSpace(string(text)), 10, 31)
	uid := uint32(last)
	for range lastUID - firstUID + 1 {
		uid++
		if uid < firstUID || uid > lastUID {
			uid = firstUID
		}
		if !used[uid] {
			return uid, durable.WriteFile(path, fmt.Appendln(nil, uid), 0o600)
		}
	}
	return 0, fmt.Errorf("all %d app uids are in use", lastUID-firstUID+1)
}

// Put installs or replaces a package, whose files extract writes into the folder that it is given.
// Once it returns nil, the package is on the disk.
func (s Store) Put(r Record, extract func(dir string) error) error {
	if err := apk.CheckName(r.Name); err != nil {
		return err
	}
	stage := filepath.Join(s.Packages, staging)
	if err := errors.Join(s.finishRemoval(r.Name), os.RemoveAll(stage)); err != nil {
		return err
	}
	how := uint(unix.RENAME_EXCHANGE)
	if err := s.check(r.Name); errors.Is(err, ErrNotInstalled) {
		how = unix.RENAME_NOREPLACE
		if _, err := os.Lstat(s.DataDir(r.Name)); err == nil {
			return fmt.Errorf("%s exists but belongs to no package: move it away first", s.DataDir(r.Name))
		}
	} else if err != nil {
		return err
	}
	// The stage ends up holding the refused package or the replaced one. The next Put gets another try.
	defer func() { _ = os.RemoveAll(stage) }()
	code := filepath.Join(stage, codeDir)
	if err := os.MkdirAll(code, 0o700); err != nil {
		return err
	}
	if err := extract(code); err != nil {
		return err
	}
	err := errors.Join(os.WriteFile(filepath.Join(stage, recordFile), r.encode(), 0o600),
		os.Chmod(code, 0o755), os.Chmod(stage, 0o711))
	if err != nil {
		return err
	}
	if err := syncFilesystem(stage); err != nil {
		return err
	}
	return s.commit(stage, filepath.Join(s.Packages, r.Name), how)
}

// Remove uninstalls a package and deletes its data.
func (s Store) Remove(name string) error {
	if err := s.check(name); err != nil {
		return err
	}
	marker := filepath.Join(s.Packages, removedPrefix+name)
	if err := s.commit(filepath.Join(s.Packages, name), marker, unix.RENAME_NOREPLACE); err != nil {
		return err
	}
	return s.finishRemoval(name)
}

func (s Store) commit(from, to string, how uint) error {
	release, err := s.lock(unix.LOCK_EX)
	if err != nil {
		return err
	}
	err = unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, how)
	release()
	if err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return durable.SyncDir(s.Packages)
}

// Recover drops the install and finishes the removals that were interrupted.
func (s Store) Recover() error {
	entries, err := os.ReadDir(s.Packages)
	for _, entry := range entries {
		if name, ok := strings.CutPrefix(entry.Name(), removedPrefix); ok && apk.CheckName(name) == nil {
			err = errors.Join(err, s.finishRemoval(name))
		}
	}
	return errors.Join(err, os.RemoveAll(filepath.Join(s.Packages, staging)))
}

// finishRemoval deletes what a removed package has left. What it cannot delete holds up only that name.
func (s Store) finishRemoval(name string) error {
	marker := filepath.Join(s.Packages, removedPrefix+name)
	if _, err := os.Lstat(marker); errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	// The marker goes last: it is all that says whose the data was.
	if err := errors.Join(s.removeData(name), durable.SyncDir(s.Data)); err != nil {
		return fmt.Errorf("%s is uninstalled, but some of its data must be deleted by hand: %w", name, err)
	}
	return os.RemoveAll(marker)
}

func syncFilesystem(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	if err := unix.Syncfs(int(f.Fd())); err != nil {
		return &fs.PathError{Op: "sync", Path: path, Err: err}
	}
	return nil
}
