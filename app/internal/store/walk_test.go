package store

import (
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/testenv/must"
)

func TestFoldersOfAnyDepthAreRemoved(t *testing.T) {
	const depth = 3000 // more than PATH_MAX has room for
	s := newStore(t)
	must.Do(t, s.Put(record("a", 10000), program("")))
	must.Do(t, os.Mkdir(s.DataDir("a"), 0o700))
	dir := must.Get(openFolder(unix.AT_FDCWD, s.DataDir("a")))
	for range depth {
		must.Do(t, unix.Mkdirat(int(dir.Fd()), "d", 0o700))
		below := must.Get(openFolder(int(dir.Fd()), "d"))
		dir.Close()
		dir = below
	}
	must.Do(t, unix.Symlinkat(s.Packages, int(dir.Fd()), "link"))
	dir.Close()

	var limit unix.Rlimit
	must.Do(t, unix.Getrlimit(unix.RLIMIT_NOFILE, &limit))
	must.Do(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 32, Max: limit.Max}))
	defer func() { must.Do(t, unix.Setrlimit(unix.RLIMIT_NOFILE, &limit)) }()
	must.Do(t, s.Remove("a"))
	if got := tree(t, s.Packages) + tree(t, s.Data); got != "" {
		t.Errorf("left: %s", got)
	}
}

func TestAMovedFolderDoesNotLeadTheWalkOut(t *testing.T) {
	root := t.TempDir()
	for _, dir := range []string{"top/a/one/in", "top/a/two/in", "outside/one/secret", "outside/two/secret"} {
		must.Do(t, os.MkdirAll(filepath.Join(root, dir), 0o700))
	}
	top := must.Get(openFolder(unix.AT_FDCWD, root+"/top"))
	defer top.Close()
	var visited []string
	w := walker{visit: func(e entry) error {
		visited = append(visited, e.path)
		if len(visited) > 1 {
			return nil
		}
		return os.Rename(filepath.Join(root, "top", filepath.Dir(e.path)), root+"/outside/moved")
	}}
	must.Do(t, w.walk(top))
	if !slices.Equal(visited, []string{"a/one/in", "a/two/in", "a/two", "a"}) &&
		!slices.Equal(visited, []string{"a/two/in", "a/one/in", "a/one", "a"}) {
		t.Errorf("visited %q", visited)
	}
}

func TestAWalkKnowsThatItMayHaveMissedAFile(t *testing.T) {
	root := t.TempDir()
	for _, dir := range []string{"one/in", "two/in"} {
		must.Do(t, os.MkdirAll(filepath.Join(root, dir), 0o700))
	}
	top := must.Get(openFolder(unix.AT_FDCWD, root))
	defer top.Close()
	// Files' times move in ticks.
	for made, now := time.Now().UnixNano(), (unix.Timespec{}); now.Nano() <= made; time.Sleep(time.Millisecond) {
		must.Do(t, unix.ClockGettime(unix.CLOCK_REALTIME_COARSE, &now))
	}
	still := walker{visit: func(entry) error { return nil }}
	must.Do(t, still.walk(top))
	if still.disturbed {
		t.Error("a walk of a tree at rest counts as disturbed")
	}

	other := map[string]string{"one": "two", "two": "one"}
	hiding := walker{visit: func(e entry) error {
		if other[e.path] == "" {
			return nil
		}
		defer clear(other)
		return os.Rename(filepath.Join(root, other[e.path], "in"), filepath.Join(root, e.path, "hidden"))
	}}
	must.Do(t, hiding.walk(top))
	if !hiding.disturbed {
		t.Error("a move into a folder that was done went unnoticed")
	}
}
