package adbd

import (
	"io/fs"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"
)

// newFolders labels the folders of an 'adb push'. The protocol has no message for a folder: adb opens the session,
// makes them all with the shell's mkdir, which labels nothing, and then sends the files.
type newFolders struct {
	receiver
	since time.Time // the start of the session
	done  map[string]bool
}

func watchNewFolders(rc receiver) *newFolders {
	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now) // the clock by which files are dated; it cannot fail
	return &newFolders{rc, time.Unix(now.Unix()), map[string]bool{}}
}

// labelAbove labels the new folders on the way to a file, and the new ones in those.
func (n *newFolders) labelAbove(file string) {
	dir, err := filepath.EvalSymlinks(filepath.Dir(file))
	if err != nil || n.rules == nil || n.done[dir] || !n.isNew(dir) {
		return
	}
	for dir != "/" && n.isNew(filepath.Dir(dir)) {
		dir = filepath.Dir(dir)
	}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error { // see receiver.label
		if err != nil || !entry.IsDir() {
			return nil //nolint:nilerr // what cannot be read keeps its label
		} else if !n.isNew(path) {
			return fs.SkipDir
		}
		n.done[path] = true
		n.labelFolder(path)
		return nil
	})
}

// isNew also looks at the present, since a board with no clock has files from what it takes for the future.
func (n *newFolders) isNew(path string) bool {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, path, 0, unix.STATX_BTIME, &stat) != nil || stat.Mask&unix.STATX_BTIME == 0 {
		return false
	}
	born := time.Unix(stat.Btime.Sec, int64(stat.Btime.Nsec))
	return !born.Before(n.since) && !born.After(time.Now())
}
