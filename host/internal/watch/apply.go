package watch

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/config/layout"
)

type file struct {
	data string
	mode fs.FileMode
}

// files are keyed by their path on the target.
type files map[string]file

// A snapshot is what a tree contributes to an image.
type snapshot struct {
	policy, others files
	foreign        bool // the policy was not written for seinit
	built          *policy.Built
}

func takeSnapshot(im *image.Image, dir string) (snapshot, error) {
	s := snapshot{policy: files{}, others: files{}, foreign: im.Module != nil, built: im.Policy}
	take := func(into files, name string) {
		if f, ok := im.Open("/" + name); ok && f.Mode.IsRegular() {
			into[f.Path] = file{string(f.Data), f.Mode}
		}
	}
	for _, name := range layout.PolicyFiles {
		take(s.policy, name)
	}
	if dir == "" {
		return s, nil
	}
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if name == ".git" && entry.IsDir() {
			return fs.SkipDir
		} else if err == nil && entry.Type().IsRegular() && !isEditorFile(name) {
			take(s.others, strings.TrimPrefix(name, "debug/"))
		}
		return err
	})
	return s, err
}

// diff returns the paths to write and to remove, sorted.
func (old files) diff(next files) (write, remove []string) {
	for _, path := range slices.Sorted(maps.Keys(next)) {
		if was, ok := old[path]; !ok || was != next[path] {
			write = append(write, path)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(old)) {
		if _, ok := next[path]; !ok {
			remove = append(remove, path)
		}
	}
	return write, remove
}

// apply returns what the system now holds, and a description of what it did.
//
// Files go into the root folder, which lasts as long as the boot. An override in /data
// would outlive it, and hide later edits from the next one.
func (w *Watcher) apply(ctx context.Context, dial remote.Dial, running, next snapshot) (snapshot, string, error) {
	var done []string
	if !maps.Equal(running.policy, next.policy) {
		// The policy comes first, because it labels the other files.
		if err := w.reloadPolicy(ctx, dial, running, next); err != nil {
			return running, "", err
		}
		running.policy = next.policy
		done = append(done, "reloaded the policy")
		defer w.warnOfOverride(ctx, dial)
	}
	write, remove := running.others.diff(next.others)
	changed := slices.Concat(write, remove)
	if len(changed) == 0 {
		return running, strings.Join(done, ""), nil
	}
	verb, reload := "updated ", ""
	if slices.ContainsFunc(changed, func(path string) bool { return strings.HasSuffix(path, ".rc") }) {
		verb, reload = "reloaded ", "initctl reload"
	}
	err := replace(ctx, dial, running.others, next.others, reload)
	if err == nil {
		running.others, done = next.others, append(done, verb+strings.Join(changed, ", "))
	}
	return running, strings.Join(done, "; "), err
}

// reloadPolicy holds back the explanation of denials meanwhile, since it is not known yet which policy will apply.
func (w *Watcher) reloadPolicy(ctx context.Context, dial remote.Dial, running, next snapshot) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if err := replace(ctx, dial, running.policy, next.policy, "setprop selinux.reload_policy 1"); err != nil {
		return err
	}
	w.denials = next.newReport()
	const labels = "/" + layout.FileContexts
	if next.foreign && !w.Check.Container && running.policy[labels] != next.policy[labels] {
		w.relabel(ctx, dial)
	}
	return nil
}

// relabel does in the root shell what a foreign policy does not let init do: it labels the image and the devices.
func (w *Watcher) relabel(ctx context.Context, dial remote.Dial) {
	const script = `restorecon -Rx / && find /dev -xdev \( -type b -o -type c \) -exec restorecon {} +`
	if _, err := dial.Output(ctx, script); err != nil {
		w.Say("warning: some files keep their old labels: " + err.Error())
	}
}

// replace puts next in the place of old and runs the command that takes it up. If that fails, old is put back.
func replace(ctx context.Context, dial remote.Dial, old, next files, command string) error {
	err := transfer(ctx, dial, old, next, command)
	if err == nil {
		return nil
	}
	if undoErr := transfer(ctx, dial, next, old, ""); undoErr != nil {
		return errors.Join(err, fmt.Errorf("the old files could not be put back: %w", undoErr))
	}
	return fmt.Errorf("%w\nthe old files stay", err)
}

func transfer(ctx context.Context, dial remote.Dial, old, next files, command string) error {
	write, remove := old.diff(next)
	dir, err := os.MkdirTemp("", "seinit-watch-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir) //nolint:errcheck // scratch files
	for _, path := range write {
		if err := os.MkdirAll(filepath.Dir(dir+path), 0o755); err != nil {
			return err
		}
		if err := os.WriteFile(dir+path, []byte(next[path].data), next[path].mode); err != nil {
			return err
		}
	}
	if err := dial.Push(ctx, dir, "/"); err != nil {
		return err
	}
	if len(remove) > 0 {
		if _, err := dial.Output(ctx, append([]string{"rm", "-f"}, remove...)...); err != nil {
			return err
		}
	}
	if command != "" {
		_, err = dial.Output(ctx, "exec "+command)
	}
	return err
}

func (w *Watcher) warnOfOverride(ctx context.Context, dial remote.Dial) {
	// After a reload that succeeded, there is a reason only if the override was passed over.
	if reason, _ := dial.Output(ctx, "getprop selinux.policy.reason"); reason != "" {
		w.Say("warning: " + reason + ", and is passed over")
		return
	}
	var script string
	for _, name := range layout.PolicyFiles {
		for _, path := range layout.SearchPath(name) {
			if path != "/"+name {
				script += fmt.Sprintf("[ ! -e %s ] || echo %[1]s\n", path)
			}
		}
	}
	if found, err := dial.Output(ctx, script); err == nil && found != "" {
		overrides := strings.ReplaceAll(found, "\n", ", ")
		w.Say("warning: the tree's policy files are hidden by " + overrides + "; remove that to see your edits")
	}
}
