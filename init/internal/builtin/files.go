package builtin

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/confine"
	"github.com/seinit/seinit/init/internal/shutdown"
	"github.com/seinit/seinit/internal/config/ids"
	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/textfile"
)

const (
	defaultWait = 5 * time.Second
	// writeWait bounds a write to a FIFO or terminal that nobody reads.
	writeWait = 5 * time.Second
	maxCopy   = 64 << 20
	unchanged = -1
)

var errLink = errors.New("it is a symbolic link, which init does not follow")

func (s *System) mayChange(path string) error {
	if s.Container {
		return confine.Change(path)
	}
	return nil
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

func chdir(_ *System, args []string) error { return os.Chdir(args[0]) }
func chroot(_ *System, args []string) error {
	return pathError("chroot", args[0], unix.Chroot(args[0]))
}

func chmod(s *System, args []string) error {
	mode, err := rc.ParseMode(args[0])
	if err != nil {
		return err
	}
	path := args[1]
	if err := s.mayChange(path); err != nil {
		return err
	}
	// Going by descriptor leaves no moment in which the file could be swapped for a link.
	fd, err := unix.Open(path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return pathError("chmod", path, err)
	}
	defer unix.Close(fd)
	var st unix.Stat_t
	err = unix.Fstat(fd, &st)
	if err == nil && st.Mode&unix.S_IFMT == unix.S_IFLNK {
		err = errLink
	} else if err == nil {
		err = unix.Chmod("/proc/self/fd/"+strconv.Itoa(fd), mode)
	}
	return pathError("chmod", path, err)
}

// owner reads "[USER [GROUP]]".
func owner(names []string) (uid, gid int, err error) {
	found := [2]int{unchanged, unchanged}
	for i, lookUp := range []func(string) (uint32, error){ids.System.User, ids.System.Group}[:min(2, len(names))] {
		id, err := lookUp(names[i])
		if err != nil {
			return 0, 0, err
		}
		found[i] = int(id)
	}
	return found[0], found[1], nil
}

func chown(s *System, args []string) error {
	path := args[len(args)-1]
	uid, gid, err := owner(args[:len(args)-1])
	if err == nil {
		err = s.mayChange(path)
	}
	if err != nil {
		return err
	}
	return os.Lchown(path, uid, gid)
}

// mkdir also corrects the mode and owner of a folder that exists, as far as they are given.
func mkdir(s *System, args []string) (err error) {
	// With a final slash, the kernel would follow a link in spite of O_NOFOLLOW.
	path, mode := filepath.Clean(args[0]), uint32(0o755)
	if len(args) > 1 {
		mode, err = rc.ParseMode(args[1])
		if err != nil {
			return err
		}
	}
	uid, gid, err := owner(args[min(2, len(args)):])
	if err == nil {
		err = s.mayChange(path)
	}
	if err != nil {
		return err
	}
	const flags = unix.O_RDONLY | unix.O_DIRECTORY | unix.O_NOFOLLOW | unix.O_CLOEXEC
	fd, err := unix.Open(path, flags, 0)
	existed := !errors.Is(err, unix.ENOENT)
	if !existed {
		err = selinux.WithFileLabel(s.FileContext(path, fs.ModeDir), func() error { return unix.Mkdir(path, mode) })
		if err == nil || errors.Is(err, unix.EEXIST) {
			fd, err = unix.Open(path, flags, 0)
		}
	}
	if err != nil {
		return pathError("mkdir", path, err)
	}
	defer unix.Close(fd)
	var st unix.Stat_t
	err = unix.Fstat(fd, &st)
	if err == nil && (uid != unchanged && uint32(uid) != st.Uid || gid != unchanged && uint32(gid) != st.Gid) {
		err = unix.Fchown(fd, uid, gid)
	}
	if err == nil && st.Mode&^unix.S_IFMT != mode && (!existed || len(args) > 1) {
		err = unix.Fchmod(fd, mode)
	}
	return pathError("mkdir", path, err)
}

func rm(s *System, args []string) error    { return s.remove(args[0], 0) }
func rmdir(s *System, args []string) error { return s.remove(args[0], unix.AT_REMOVEDIR) }

func (s *System) remove(path string, flags int) error {
	if err := s.mayChangeEntry(path); err != nil {
		return err
	}
	return pathError("remove", path, unix.Unlinkat(unix.AT_FDCWD, path, flags))
}

// mayChangeEntry asks about the folder, since what a link in it points to is not touched.
func (s *System) mayChangeEntry(path string) error {
	dir, _ := filepath.Split(path)
	return s.mayChange(dir + ".")
}

func symlink(s *System, args []string) error {
	target, path := args[0], args[1]
	if err := s.mayChangeEntry(path); err != nil {
		return err
	}
	err := selinux.WithFileLabel(s.FileContext(path, fs.ModeSymlink), func() error { return os.Symlink(target, path) })
	if errors.Is(err, fs.ErrExist) {
		if old, _ := os.Readlink(path); old == target {
			return nil
		}
	}
	return err
}

func write(s *System, args []string) error { return s.writeFile(args[0], []byte(args[1])) }

// writeFile makes one write call for each part, as files of the kernel expect.
func (s *System) writeFile(path string, parts ...[]byte) error {
	if s.Container {
		if err := confine.Write(path); err != nil {
			return err
		}
	}
	const flags = os.O_WRONLY | os.O_TRUNC | unix.O_NOFOLLOW | unix.O_NONBLOCK | unix.O_NOCTTY
	f, err := os.OpenFile(path, flags, 0)
	if errors.Is(err, fs.ErrNotExist) {
		var dir unix.Statfs_t
		// Nothing can be created there, and the attempt would hide the real error.
		if unix.Statfs(filepath.Dir(path), &dir) != nil || dir.Type == unix.SYSFS_MAGIC ||
			dir.Type == unix.PROC_SUPER_MAGIC {
			return err
		}
		err = selinux.WithFileLabel(s.FileContext(path, 0), func() (err error) {
			f, err = os.OpenFile(path, flags|os.O_CREATE, 0o600)
			return err
		})
	}
	if errors.Is(err, unix.ELOOP) {
		return pathError("write", path, errLink)
	} else if err != nil {
		return err
	}
	_ = f.SetWriteDeadline(time.Now().Add(writeWait)) // a regular file has none
	for _, part := range parts {
		_, err = f.Write(part)
		if err != nil {
			break
		}
	}
	return errors.Join(err, f.Close())
}

func readSource(path string) ([]byte, error) {
	f, err := textfile.OpenTrusted(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return bounded.ReadAll(f, maxCopy, path)
}

func copyWhole(s *System, args []string) error {
	data, err := readSource(args[0])
	if err != nil {
		return err
	}
	return s.writeFile(args[1], data)
}

func copyPerLine(s *System, args []string) error {
	data, err := readSource(args[0])
	if err != nil {
		return err
	}
	return s.writeFile(args[1], bytes.FieldsFunc(data, func(r rune) bool { return r == '\n' })...)
}

func wait(_ *System, args []string) error {
	limit := defaultWait
	if len(args) > 1 {
		var err error
		limit, err = time.ParseDuration(args[1] + "s")
		if err != nil || limit < 0 {
			return fmt.Errorf("%q is not a number of seconds", args[1])
		}
	}
	// Neither sysfs nor a new mount raises an inotify event.
	for start := time.Now(); ; time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(args[0]); err == nil {
			return nil
		} else if time.Since(start) >= limit {
			return fmt.Errorf("gave up after %s: %w", limit, err)
		}
	}
}

// readahead returns at once, and fills the page cache in the background.
func readahead(s *System, args []string) error {
	if _, err := os.Stat(args[0]); err != nil {
		return err
	}
	shutdown.Go(func() {
		_ = filepath.WalkDir(args[0], func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				err = preload(path, len(args) > 1)
			}
			if err != nil {
				s.Log.Warnf("readahead: %v", err)
			}
			return nil
		})
	})
	return nil
}

func preload(path string, fully bool) error {
	f, err := os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
	if err != nil {
		return err
	}
	defer f.Close()
	if fully {
		_, err = io.Copy(io.Discard, f)
		return err
	}
	return pathError("readahead", path, unix.Fadvise(int(f.Fd()), 0, 0, unix.FADV_WILLNEED))
}
