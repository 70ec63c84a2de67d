package restorecon

import (
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/internal/xattr"
)

// relabel gives an entry of f the context of a rule, unless it has it.
func (w *worker) relabel(f *folder, name string, dev uint64, rule filecon.Rule) {
	path, err := w.reach(f, name)
	var label []byte
	if err == nil {
		label, err = w.labels.Get(path, xattr.NoFollow)
	}
	if err != nil {
		w.refused(f, name, dev, "read its label", err)
		return
	}
	if string(label) == rule.Context || !w.selects(label) {
		return
	}
	if err := w.check(rule.Context); err != nil {
		f.incomplete.Store(true)
		w.fail(rule.Context, f.path(name), fmt.Errorf("%w (%s)", err, rule.Pos))
		return
	}
	if !w.DryRun {
		if err := w.labels.Set(path, rule.Context, xattr.NoFollow); err != nil {
			w.refused(f, name, dev, fmt.Sprintf("label it %s (%s)", rule.Context, rule.Pos), err)
			return
		}
	}
	w.countChange(f, name, label, rule.Context)
}

// selects applies the option Only.
func (w *worker) selects(label []byte) bool {
	if w.Only == nil {
		return true
	}
	w.reporting.Lock()
	defer w.reporting.Unlock()
	return w.Only(string(label))
}

// check asks the policy about a context, once. The kernel would let a permissive or privileged
// caller write one that is invalid, and then treat the file as unlabeled.
func (r *run) check(context string) error {
	if r.SkipContextCheck {
		return nil
	}
	r.checking.Lock()
	defer r.checking.Unlock()
	err, known := r.verdicts[context]
	if !known {
		err = selinux.CheckContext(context)
		if _, noAnswer := errors.AsType[*fs.PathError](err); noAnswer {
			err = nil // SELinux is off, or the caller may not ask
		}
		r.verdicts[context] = err
	}
	return err
}

// refused reports that a label could not be read or written.
func (w *worker) refused(f *folder, name string, dev uint64, doing string, err error) {
	f.incomplete.Store(true)
	switch {
	case errors.Is(err, unix.EROFS):
		w.fail(dev, f.path(name), errors.New("cannot label it, or other files there: the filesystem is read-only"))
	case errors.Is(err, unix.EOPNOTSUPP):
		err := errors.New("cannot label it, or other files there: the filesystem does not store labels")
		if f.top {
			w.fail(dev, f.path(name), err)
		} else { // such as /proc, met on the way
			w.warn(dev, f.path(name), err)
		}
	default:
		w.callFailed(f, name, doing, err)
	}
}
