package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/selinux"
)

// Labels gives the context for a path inside a data folder, which is "" for the folder itself.
// An empty context leaves the label as it is.
type Labels func(path string) string

// Prepared reports whether a package's data folder exists, with its owner and label.
func (s Store) Prepared(r Record, labels Labels) bool {
	var st unix.Stat_t
	dir := s.DataDir(r.Name)
	if unix.Lstat(dir, &st) != nil || st.Uid != r.UID {
		return false
	}
	want := labels("")
	if want == "" {
		return true
	}
	// The kernel may spell a level otherwise than the rule does. Then Prepare runs in vain, which is safe.
	have, err := selinux.LinkLabel(dir)
	return err == nil && have == want
}

// Prepare makes a package's data folder if it is missing, and labels it and all that it holds.
func (s Store) Prepare(r Record, labels Labels) error {
	dir := s.DataDir(r.Name)
	// Others may pass through, as on Android 4.4, so that it is the policy which keeps apps apart.
	const mode = 0o751
	if err := os.Mkdir(dir, mode); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	f, err := openFolder(unix.AT_FDCWD, dir)
	if err != nil {
		return &fs.PathError{Op: "open", Path: dir, Err: err}
	}
	defer f.Close()
	var st unix.Stat_t
	if err := unix.Fstat(int(f.Fd()), &st); err != nil {
		return err
	}
	if st.Uid != r.UID {
		if err := errors.Join(f.Chmod(mode), f.Chown(int(r.UID), int(r.UID))); err != nil {
			return err
		}
	}
	if labels("") != "" {
		// The folder's own label goes last, since Prepared takes it to stand for the rest.
		if err := labelContents(f, "", labels); err != nil {
			return fmt.Errorf("in %s: %w", dir, err)
		}
		if err := setLabel(dir, labels("")); err != nil {
			return fmt.Errorf("%s: %w", dir, err)
		}
	}
	return errors.Join(f.Sync(), durable.SyncDir(s.Data))
}

func openFolder(parent int, name string) (*os.File, error) {
	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// labelContents walks by descriptor and follows no link, because the app may be changing the folder meanwhile.
func labelContents(dir *os.File, inside string, labels Labels) error {
	names, err := dir.Readdirnames(-1)
	if err != nil {
		return err
	}
	for _, name := range names {
		below := path.Join(inside, name)
		sub, err := openFolder(int(dir.Fd()), name)
		if err == nil {
			err = labelContents(sub, below, labels)
			sub.Close()
			if err != nil {
				return err
			}
		}
		if err == nil || errors.Is(err, unix.ENOTDIR) {
			err = setLabel("/proc/self/fd/"+strconv.Itoa(int(dir.Fd()))+"/"+name, labels(below))
		}
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%q: %w", below, err)
		}
	}
	return nil
}

func setLabel(path, context string) error {
	if err := selinux.SetLinkLabel(path, context); err != nil {
		return fmt.Errorf("cannot label it %s: %w", context, errors.Unwrap(err))
	}
	return nil
}
