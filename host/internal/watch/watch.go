// Package watch keeps a running system in step with its tree, and explains its denials as they come.
package watch

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/seinit/seinit/host/internal/check"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/remote"
	"github.com/seinit/seinit/host/internal/why"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/link"
)

// Options names a system as it is booted.
type Options struct {
	System image.Options
	Check  check.Options
	// Say prints a message of one or more lines.
	Say func(text string)
}

// Watcher follows one tree for one system.
type Watcher struct {
	Options
	dirs   []string
	tree   *tree
	booted snapshot // what the system holds after a boot or reboot

	mu      sync.Mutex
	denials *why.Report // nil if there is no policy
}

// New starts to note changes. It comes before the boot, so that a file saved meanwhile is not missed.
func New(ctx context.Context, o Options) (*Watcher, error) {
	dirs, err := folders(ctx, o.System)
	if err != nil {
		return nil, err
	}
	t, err := watchTree(dirs, o.System.Exclude)
	if err != nil {
		return nil, err
	}
	return &Watcher{Options: o, dirs: dirs, tree: t}, nil
}

// Booting notes the image that the system starts from. It comes before Run.
func (w *Watcher) Booting(im *image.Image) (err error) {
	w.booted, err = takeSnapshot(im, w.System.Tree)
	w.denials = w.booted.newReport()
	return err
}

// ErrNothingToWatch means that neither the system nor its policy comes from a folder that can be edited.
var ErrNothingToWatch = errors.New("there is no folder to watch")

// folders returns the tree, and the folders of a policy that is named apart, as source or as the output of a build.
func folders(ctx context.Context, system image.Options) ([]string, error) {
	var dirs []string
	if system.Tree != "" {
		dirs = append(dirs, system.Tree)
	}
	if system.Policy.Given() {
		sources, err := system.Policy.SourceFolders(ctx)
		if err != nil {
			return nil, err
		}
		dirs = append(dirs, sources...)
	}
	for _, path := range system.Policy.Paths {
		if binary, err := os.Stat(filepath.Join(path, layout.Policy)); err == nil && binary.Mode().IsRegular() {
			dirs = append(dirs, path)
		}
	}
	if len(dirs) == 0 {
		return nil, ErrNothingToWatch
	}
	return dirs, nil
}

// Run applies each change to the system until ctx ends.
func (w *Watcher) Run(ctx context.Context, dial remote.Dial) {
	defer w.tree.close()
	var log sync.WaitGroup
	defer log.Wait()
	rebooted := make(chan struct{}, 1)
	running := w.booted
	if !w.Check.Container {
		log.Go(func() { w.followLog(ctx, dial, rebooted) })
	}
	const named = 4
	watching := "watching " + strings.Join(w.dirs[:min(named, len(w.dirs))], ", ")
	if len(w.dirs) > named {
		watching += fmt.Sprintf(" and %d more", len(w.dirs)-named)
	}
	w.Say(watching)
	for {
		select {
		case <-ctx.Done():
			return
		case <-rebooted:
			running = w.booted
		case <-w.tree.changed:
		}
		start := time.Now()
		next, err := w.build(ctx)
		if err != nil {
			err = fmt.Errorf("%w\nnothing was changed", err)
		} else {
			var done string
			running, done, err = w.apply(ctx, dial, running, next)
			if done != "" {
				w.Say(fmt.Sprintf("%s in %.1f s", done, time.Since(start).Seconds()))
			}
		}
		if err != nil && ctx.Err() == nil {
			w.Say(err.Error())
		}
	}
}

func (w *Watcher) build(ctx context.Context) (snapshot, error) {
	im, err := check.Build(ctx, w.System, w.Check)
	if err != nil {
		return snapshot{}, err
	}
	return takeSnapshot(im, w.System.Tree)
}

// newReport starts afresh, so that a denial which outlives a change of policy is shown again.
// It returns nil for a system without a policy.
func (s snapshot) newReport() *why.Report {
	if s.built == nil {
		return nil
	}
	return why.NewReport(s.built)
}

// followLog reads the kernel's log from its start, and again after each reboot.
func (w *Watcher) followLog(ctx context.Context, dial remote.Dial, rebooted chan<- struct{}) {
	r, log := io.Pipe()
	defer log.Close() //nolint:errcheck // it cannot fail
	go func() {
		for lines := bufio.NewScanner(r); lines.Scan(); {
			w.Explain(lines.Text())
		}
	}()
	for {
		// A reader that falls behind the kernel's ring gets an error, and may go on.
		follow := remote.ShellArgs("exec </dev/kmsg; until cat; do sleep 1; done")
		request := link.Request{Args: follow, AfterBoot: true}
		_, err := dial.Run(ctx, remote.Command{Request: request, Stdout: log, Stderr: io.Discard})
		if ctx.Err() != nil {
			return
		} else if !errors.Is(err, remote.ErrLost) {
			w.Say("cannot read /dev/kmsg, so denials are not explained")
			return
		}
		select {
		case rebooted <- struct{}{}:
		default:
		}
	}
}

// Explain says what a line of the log means, if it holds a denial that is new.
func (w *Watcher) Explain(line string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.denials == nil {
		return
	}
	findings, _ := w.denials.Add(context.Background(), line) // a damaged line explains nothing
	for _, f := range findings {
		w.Say(f.String())
	}
}
