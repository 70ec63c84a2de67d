package restorecon

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

var errVanished = errors.New("it vanished during the walk")

// fail reports that a file is left with the wrong label. Of the reports that share a cause other
// than nil, only the first is passed on.
func (r *run) fail(cause any, path string, err error) {
	r.failed.Add(1)
	err = fmt.Errorf("%s: %w", printable(path), err)
	r.reporting.Lock()
	defer r.reporting.Unlock()
	if r.firstFailure == nil {
		r.firstFailure = err
	}
	r.pass(cause, err)
}

// warn is fail for what does not make the run a failure.
func (r *run) warn(cause any, path string, err error) {
	r.reporting.Lock()
	defer r.reporting.Unlock()
	r.pass(cause, fmt.Errorf("%s: warning: %w", printable(path), err))
}

func (r *run) pass(cause any, err error) {
	if r.Problem == nil || r.reported[cause] {
		return
	}
	if cause != nil {
		if r.reported == nil {
			r.reported = map[any]bool{}
		}
		r.reported[cause] = true
	}
	r.Problem(err)
}

// trouble reports a failed system call on an entry of f.
func (r *run) trouble(f *folder, name, doing string, err error) {
	if !f.top && (errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESTALE)) {
		r.warn(nil, f.path(name), errVanished)
	} else {
		r.fail(nil, f.path(name), fmt.Errorf("cannot %s: %w", doing, err))
	}
	// It may have been renamed to a place that the walk has passed.
	f.incomplete.Store(true)
}

func (r *run) countChange(f *folder, name string, from []byte, to string) {
	r.changed.Add(1)
	if r.Changed != nil {
		r.reporting.Lock()
		defer r.reporting.Unlock()
		r.Changed(f.path(name), string(from), to)
	}
}

func (r *run) countCheck() {
	const batch = 1024
	n := r.checked.Add(1)
	if n == worthHiring {
		r.hire()
	}
	if n%batch == 0 && r.Progress != nil {
		r.reporting.Lock()
		defer r.reporting.Unlock()
		r.Progress(r.stats())
	}
}

// printable keeps a file's name from forging lines in a log, or from filling it.
func printable(path string) string {
	const shown = 200
	if len(path) > 2*shown {
		path = path[:shown] + "..." + path[len(path)-shown:]
	}
	if strings.ContainsFunc(path, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return strconv.Quote(path)
	}
	return path
}
