package restorecon

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/quote"
)

var errVanished = errors.New("it vanished during the walk")

// fail reports that a file is left with the wrong label. Of the reports that share a cause other
// than nil, only the first is passed on.
func (w *worker) fail(cause any, path string, err error) {
	w.failed.Add(1)
	err = fmt.Errorf("%s: %w", printable(path), err)
	w.reporting.Lock()
	defer w.reporting.Unlock()
	if w.firstFailure == nil {
		w.firstFailure = err
	}
	w.pass(cause, err)
}

// warn is fail for what does not make the run a failure.
func (w *worker) warn(cause any, path string, err error) {
	w.reporting.Lock()
	defer w.reporting.Unlock()
	w.pass(cause, fmt.Errorf("%s: warning: %w", printable(path), err))
}

func (w *worker) pass(cause any, err error) {
	if w.Problem == nil || w.reported[cause] {
		return
	}
	if cause != nil {
		if w.reported == nil {
			w.reported = map[any]bool{}
		}
		w.reported[cause] = true
	}
	w.restoreCwd()
	w.Problem(err)
}

// callFailed reports a failed system call on an entry of f.
func (w *worker) callFailed(f *folder, name, doing string, err error) {
	if !f.top && (errors.Is(err, unix.ENOENT) || errors.Is(err, unix.ESTALE)) {
		w.warn(nil, f.path(name), errVanished)
	} else {
		w.fail(nil, f.path(name), fmt.Errorf("cannot %s: %w", doing, err))
	}
	// It may have been renamed to a place that the walk has passed.
	f.incomplete.Store(true)
}

func (w *worker) countChange(f *folder, name string, from []byte, to string) {
	w.changed.Add(1)
	if w.Changed != nil {
		w.reporting.Lock()
		defer w.reporting.Unlock()
		w.restoreCwd()
		w.Changed(f.path(name), string(from), to)
	}
}

func (w *worker) countCheck() {
	const batch = 1024
	n := w.checked.Add(1)
	if n == parallelAfter {
		w.startWorkers()
	}
	if n%batch == 0 && w.Progress != nil {
		w.reporting.Lock()
		defer w.reporting.Unlock()
		w.restoreCwd()
		w.Progress(w.stats())
	}
}

// printable keeps a file's name from forging lines in a log, or from filling it.
func printable(path string) string {
	const shown = 200
	if len(path) > 2*shown {
		path = path[:shown] + "..." + path[len(path)-shown:]
	}
	return quote.Line(path)
}
