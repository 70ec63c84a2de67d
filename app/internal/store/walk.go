package store

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"time"

	"golang.org/x/sys/unix"
)

// An entry is a file or folder inside an app's data.
type entry struct {
	dir    int // the open folder that holds it
	name   string
	path   string // from the data folder, cut off at maxPath
	folder bool
}

// maxPath is longer than any path in seapp_contexts, so the rules treat a cut path as they would the whole.
const maxPath = 2048

// A level is a folder on the way down.
type level struct {
	name, path string
	inode      uint64
	subfolders []string // those still to be entered
}

// A walker holds one folder open, however deep the app has nested them. It goes by descriptor and follows
// no link, because the app may be changing the folder meanwhile.
type walker struct {
	visit func(entry) error
	seize bool // take each folder from the app before listing it

	// disturbed is set if a folder has changed during the walk, which may then have missed a file that was moved.
	disturbed bool

	top     *os.File
	began   unix.Timespec
	levels  []level
	current *os.File // the last of levels
	failure error    // the first
}

// walk visits all beneath top, and a folder after what it holds. It goes on after a failure, and returns the first.
func (w *walker) walk(top *os.File) error {
	w.top, w.current = top, top
	_ = unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &w.began) // the clock of files' times, which every kernel has
	w.enter(".")
	for len(w.levels) > 0 {
		here := &w.levels[len(w.levels)-1]
		if len(here.subfolders) == 0 {
			w.leave()
			continue
		}
		name := here.subfolders[0]
		here.subfolders = here.subfolders[1:]
		w.enter(name)
	}
	w.moveTo(top)
	return w.failure
}

func openFolder(parent int, name string) (*os.File, error) {
	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), name), nil
}

// open opens a folder from the current one, and returns its inode too.
func (w *walker) open(name string) (*os.File, uint64, error) {
	f, err := openFolder(int(w.current.Fd()), name)
	if err != nil {
		return nil, 0, err
	}
	var st unix.Stat_t
	if err := unix.Fstat(int(f.Fd()), &st); err != nil {
		f.Close()
		return nil, 0, err
	}
	return f, st.Ino, nil
}

func (w *walker) moveTo(f *os.File) {
	if w.current != w.top {
		w.current.Close()
	}
	w.current = f
}

// pathOf returns the path of an entry of the current folder.
func (w *walker) pathOf(name string) string {
	if len(w.levels) == 0 {
		return ""
	}
	above := w.levels[len(w.levels)-1].path
	if len(above) >= maxPath {
		return above
	}
	return path.Join(above, name)
}

// enter goes down into a folder, and visits all in it but the folders.
func (w *walker) enter(name string) {
	f, inode, err := w.open(name)
	if errors.Is(err, unix.ENOTDIR) { // something else has taken its place
		w.visitEntry(name, false)
		return
	} else if err != nil {
		w.note(w.pathOf(name), err)
		return
	}
	w.moveTo(f)
	w.levels = append(w.levels, level{name: name, path: w.pathOf(name), inode: inode})
	here := &w.levels[len(w.levels)-1]
	if w.seize {
		w.note(here.path, errors.Join(f.Chown(os.Getuid(), os.Getgid()), f.Chmod(0o700)))
	}
	for err == nil {
		const batch = 1024
		var entries []fs.DirEntry
		entries, err = f.ReadDir(batch)
		for _, e := range entries {
			if e.IsDir() {
				here.subfolders = append(here.subfolders, e.Name())
			} else {
				w.visitEntry(e.Name(), false)
			}
		}
	}
	if !errors.Is(err, io.EOF) {
		w.note(here.path, err)
	}
}

// leave goes up from a folder that is done, and visits it.
func (w *walker) leave() {
	w.disturbed = w.disturbed || w.currentChanged()
	name := w.levels[len(w.levels)-1].name
	w.levels = w.levels[:len(w.levels)-1]
	if len(w.levels) == 0 {
		return
	}
	if w.reach("..", w.levels[len(w.levels)-1]) {
		w.visitEntry(name, true)
		return
	}
	// The folder was moved, so what is above it now may be anywhere. Go down again, as far as the way is unchanged.
	w.disturbed = true
	w.moveTo(w.top)
	for i, l := range w.levels {
		if !w.reach(l.name, l) {
			w.levels = w.levels[:i]
			return
		}
	}
}

// currentChanged goes by the time of the last change of status, which an app cannot set.
// One in the future is from before the clock was set back.
func (w *walker) currentChanged() bool {
	var st unix.Stat_t
	if unix.Fstat(int(w.current.Fd()), &st) != nil {
		return true
	}
	return st.Ctim.Nano() >= w.began.Nano() && st.Ctim.Nano() <= time.Now().UnixNano()
}

// reach moves to the named folder, if that is the one that the level was.
func (w *walker) reach(name string, l level) bool {
	f, inode, err := w.open(name)
	if err != nil {
		w.note(l.path, err)
		return false
	}
	if inode != l.inode {
		f.Close()
		return false
	}
	w.moveTo(f)
	return true
}

func (w *walker) visitEntry(name string, folder bool) {
	e := entry{int(w.current.Fd()), name, w.pathOf(name), folder}
	w.note(e.path, w.visit(e))
}

// note keeps the first failure. That something has vanished, or is no folder any more, is none.
func (w *walker) note(path string, err error) {
	if err != nil && w.failure == nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, unix.ENOTDIR) {
		w.failure = fmt.Errorf("%.200q: %w", path, err)
	}
}
