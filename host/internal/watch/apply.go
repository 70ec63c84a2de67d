package watch

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/internal/config/layout"
)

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
	for _, name := range slices.Sorted(maps.Keys(next.bootOnly)) {
		if running.bootOnly[name] != next.bootOnly[name] {
			w.Say("warning: the change to " + name + " takes full effect only when you start 'seinit boot' again")
		}
	}
	running.bootOnly = next.bootOnly
	before, after := running.othersBeside(next), next.othersBeside(running)
	write, remove := before.diff(after)
	changed := slices.Concat(write, remove)
	if len(changed) == 0 {
		return running, strings.Join(done, ""), nil
	}
	verb, reload := "updated ", ""
	if slices.ContainsFunc(changed, func(path string) bool { return strings.HasSuffix(path, ".rc") }) {
		verb, reload = "reloaded ", "initctl reload"
	}
	err := replace(ctx, dial, before, after, reload)
	if err == nil {
		running.others, running.image = next.others, next.image
		done = append(done, verb+strings.Join(changed, ", "))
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
		if err := os.WriteFile(dir+path, []byte(next[path].data), next[path].mode|0o600); err != nil {
			return err
		}
	}
	if err := dial.Push(ctx, dir, "/"); err != nil {
		return err
	}
	for _, path := range write {
		if f := next[path]; !f.isPlain() {
			script := fmt.Sprintf(`chown %d:%d "$0" && chmod %o "$0"`, f.uid, f.gid, f.mode.Perm())
			if _, err := dial.Output(ctx, "sh", "-c", script, path); err != nil {
				return err
			}
		}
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
