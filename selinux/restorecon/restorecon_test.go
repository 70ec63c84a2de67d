package restorecon

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

// These tests make only dry runs. Those that write labels run in a guest; see test/labels.

// tree makes a folder of 200 subfolders with 10 files each, and 2,000 files of its own.
func tree(t *testing.T) (root string, rules *filecon.Rules) {
	root, err := filepath.EvalSymlinks(t.TempDir())
	for i := 0; i < 2000 && err == nil; i++ {
		dir := fmt.Sprintf("%s/d%d/sub", root, i/10)
		err = os.MkdirAll(dir, 0o755)
		if err == nil {
			err = os.WriteFile(fmt.Sprintf("%s/f%d", dir, i), nil, 0o644)
		}
		if err == nil {
			err = os.Symlink("..", fmt.Sprintf("%s/l%d", root, i))
		}
	}
	if err != nil {
		t.Fatal(err)
	}
	pattern := regexp.MustCompile(`[^\w/]`).ReplaceAllString(root, ".+")
	rules, err = filecon.Parse(textfile.File{Text: pattern + "/.* u:object_r:test_file:s0\n"})
	if err != nil {
		t.Fatal(err)
	}
	return root, rules
}

func openFiles(t *testing.T) int {
	fds, err := os.ReadDir("/proc/self/fd")
	if err != nil {
		t.Fatal(err)
	}
	return len(fds)
}

func TestDryRuns(t *testing.T) {
	const entries = 2000 + 2000 + 2*200
	root, rules := tree(t)
	t.Chdir(root)

	t.Run("workers visit each file once", func(t *testing.T) {
		defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
		for _, workers := range []int{1, 2, 16} {
			runtime.GOMAXPROCS(workers)
			before, seen := openFiles(t), map[string]bool{}
			stats, err := Run(rules, Options{Recursive: true, DryRun: true, Changed: func(path, _, _ string) {
				seen[path] = true
			}}, root)
			if err != nil || stats != (Stats{Checked: entries, Changed: entries}) || len(seen) != entries {
				t.Errorf("%d workers: %+v, %d paths, %v", workers, stats, len(seen), err)
			}
			if after := openFiles(t); after != before {
				t.Errorf("%d workers: %d descriptors became %d", workers, before, after)
			}
		}
	})

	t.Run("relative paths keep their meaning", func(t *testing.T) {
		stats, err := Run(rules, Options{Recursive: true, DryRun: true, Changed: func(string, string, string) {
			if _, err := os.Lstat("l0"); err != nil {
				t.Error(err)
			}
		}}, "d0/sub", "d1/sub")
		if err != nil || stats.Changed != 22 {
			t.Errorf("%+v, %v", stats, err)
		}
	})

	t.Run("files cost no memory", func(t *testing.T) {
		allocations := testing.AllocsPerRun(1, func() {
			if _, err := Run(rules, Options{Recursive: true, DryRun: true}, root); err != nil {
				t.Error(err)
			}
		})
		if allocations > 10*400 {
			t.Errorf("%v allocations for 400 folders and 4,000 files", allocations)
		}
	})

	t.Run("a panic becomes a failure", func(t *testing.T) {
		_, err := Run(rules, Options{Recursive: true, DryRun: true, Progress: func(Stats) { panic("oops") }}, root)
		if err == nil || !strings.Contains(err.Error(), "internal error: oops") {
			t.Errorf("got %v", err)
		}
	})
}

func TestAppData(t *testing.T) {
	for prefix, want := range map[string]bool{
		"/data/data/": true, "/data/data/a/b/": true, "/data/user/0/": true, "/data/user_de/10/a/": true,
		"/mnt/expand/id/user/0/": true,
		"/data/":                 false, "/data/database/": false, "/data/user/": false, "/data/users/0/": false,
		"/mnt/expand/id/user/": false, "/mnt/expand/id/data/": false, "/x/data/data/": false,
	} {
		if got := appData(prefix); got != want {
			t.Errorf("%s: got %t", prefix, got)
		}
	}
}
