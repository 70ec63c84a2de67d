package watch

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/fsnotify/fsnotify"
)

// settle is how long a tree must be quiet, since editors save in several steps.
const settle = 25 * time.Millisecond

// tree reports that something under some folders has been saved.
type tree struct {
	changed chan struct{}
	events  *fsnotify.Watcher
	ignore  []string // absolute paths
}

func watchTree(dirs, ignore []string) (*tree, error) {
	events, err := fsnotify.NewWatcher()
	if err != nil {
		return nil, fmt.Errorf("cannot watch files: %w", err)
	}
	t := &tree{changed: make(chan struct{}, 1), events: events}
	for _, dir := range dirs {
		ignore = append(slices.Clip(ignore), filepath.Join(dir, ".git"), filepath.Join(dir, "keys"))
	}
	for _, path := range ignore {
		if abs, err := filepath.Abs(path); err == nil && path != "" {
			t.ignore = append(t.ignore, abs)
		}
	}
	for _, dir := range dirs {
		abs, err := filepath.Abs(dir)
		if err == nil {
			err = t.add(abs)
		}
		if err != nil {
			t.close()
			return nil, fmt.Errorf("cannot watch %s: %w", dir, err)
		}
	}
	go t.run()
	return t, nil
}

func (t *tree) close() { _ = t.events.Close() }

// add watches a folder and those beneath it. The slash makes it follow a link to the folder itself.
func (t *tree) add(dir string) error {
	return filepath.WalkDir(dir+"/", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case errors.Is(err, fs.ErrNotExist) && path != dir+"/":
			return nil
		case err != nil || !entry.IsDir():
			return err
		case slices.Contains(t.ignore, path):
			return fs.SkipDir
		}
		return t.events.Add(path)
	})
}

func (t *tree) run() {
	var quiet <-chan time.Time
	for {
		select {
		case event, open := <-t.events.Events:
			if !open {
				return
			}
			if slices.Contains(t.ignore, event.Name) || isEditorFile(event.Name) {
				continue
			}
			if info, err := os.Lstat(event.Name); err == nil && info.IsDir() && event.Has(fsnotify.Create) {
				_ = t.add(event.Name) // the build reports a folder that cannot be read
			}
			quiet = time.After(settle)
		case err := <-t.events.Errors:
			if errors.Is(err, fsnotify.ErrEventOverflow) { // anything may have changed
				quiet = time.After(settle)
			}
		case <-quiet:
			select {
			case t.changed <- struct{}{}:
			default:
			}
		}
	}
}

// isEditorFile recognises the swap, backup and lock files of vim and emacs.
func isEditorFile(path string) bool {
	return slices.ContainsFunc([]string{".*.sw?", "*~", ".#*", "#*#", "4913"}, func(pattern string) bool {
		matched, _ := filepath.Match(pattern, filepath.Base(path)) // the patterns are valid
		return matched
	})
}
