package store

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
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
	have, err := selinux.LinkLabel(dir)
	if err == nil && have != want {
		want, err = selinux.CanonicalContext(want) // the kernel may spell a level otherwise than the rule does
	}
	return err == nil && have == want
}

// ErrBusy says that a running app may have moved files out of the way of their new label.
var ErrBusy = errors.New("the app is changing its data folder")

// Prepare makes a package's data folder if it is missing, and labels it and all that it holds.
// If the app may be running, it can return ErrBusy, and then the folder is not Prepared.
func (s Store) Prepare(r Record, labels Labels, mayBeRunning bool) error {
	dir, mark := s.DataDir(r.Name), s.mark()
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
		w := walker{visit: labels.apply}
		if err := w.walk(f); err != nil {
			return fmt.Errorf("in %s: %w", dir, err)
		} else if w.disturbed && mayBeRunning {
			return ErrBusy
		}
		if err := setLabel(dir, labels("")); err != nil {
			return fmt.Errorf("%s: %w", dir, err)
		}
	}
	if err := errors.Join(f.Sync(), durable.SyncDir(s.Data)); err != nil {
		return err
	}
	s.setChecked(r.Name, mark)
	return nil
}

// mark returns the mark that init keeps on /data, which changes whenever files may have lost their labels.
func (s Store) mark() string {
	value := make([]byte, 128)
	n, err := unix.Getxattr(filepath.Dir(s.Data), layout.CheckedAttr, value)
	if err != nil {
		return ""
	}
	return string(value[:n])
}

// Checked reports whether a package's data cannot have lost a label since the last Prepare or Repair.
func (s Store) Checked(name string) bool {
	mark := s.mark()
	checked, _ := os.ReadFile(filepath.Join(s.Packages, name, checkedFile)) // without it, the data is checked
	return mark == "" || string(checked) == mark
}

func (s Store) setChecked(name, mark string) {
	if mark != "" {
		// A file that is missing or cut short costs only another Repair.
		_ = os.WriteFile(filepath.Join(s.Packages, name, checkedFile), []byte(mark), 0o600)
	}
}

// Repair labels what has lost its label in a folder that is Prepared. Other files keep what the policy gave them.
// It can return ErrBusy.
func (s Store) Repair(name string, labels Labels) error {
	dir, mark := s.DataDir(name), s.mark()
	if labels("") == "" {
		s.setChecked(name, mark)
		return nil
	}
	f, err := openFolder(unix.AT_FDCWD, dir)
	if err != nil {
		return &fs.PathError{Op: "open", Path: dir, Err: err}
	}
	defer f.Close()
	lost := map[string]bool{}
	w := walker{visit: func(e entry) error {
		label, err := selinux.LinkLabel(e.procPath())
		if err != nil {
			return errors.Unwrap(err)
		}
		if _, known := lost[label]; !known {
			// In permissive mode the kernel shows a label that the policy lacks as it is stored.
			lost[label] = domain.Type(label) == "unlabeled" || selinux.CheckContext(label) != nil
		}
		if !lost[label] {
			return nil
		}
		return labels.apply(e)
	}}
	err = w.walk(f)
	if w.disturbed {
		return ErrBusy
	}
	// What the policy denies, it will deny until it changes, and the mark with it.
	if (err == nil || errors.Is(err, fs.ErrPermission)) && f.Sync() == nil {
		s.setChecked(name, mark)
	}
	if err != nil {
		return fmt.Errorf("in %s: %w", dir, err)
	}
	return nil
}

// removeData deletes a package's data folder.
func (s Store) removeData(name string) error {
	dir := s.DataDir(name)
	f, err := openFolder(unix.AT_FDCWD, dir)
	if err != nil {
		return os.RemoveAll(dir) // it is gone, or is no folder, or this says what is wrong
	}
	defer f.Close()
	remove := func(e entry) error {
		if e.folder {
			return unix.Unlinkat(e.dir, e.name, unix.AT_REMOVEDIR)
		}
		return unix.Unlinkat(e.dir, e.name, 0)
	}
	// Without cgroups, a process of a fixed account can outlive its package. Later passes lock it out.
	const passes = 3
	for pass := range passes {
		w := walker{visit: remove, seize: pass > 0}
		err = cmp.Or(w.walk(f), unix.Rmdir(dir))
		if err == nil {
			return nil
		} else if errors.Is(err, fs.ErrPermission) {
			break
		}
	}
	return fmt.Errorf("in %s: %w", dir, err)
}
