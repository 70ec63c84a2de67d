package security

import (
	"context"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/restorecon"
)

// areas holds files that carry the labels of their properties, whatever file_contexts says.
const areas = "/dev/__properties__"

// FileContext returns the label that a file should have. There is none while SELinux is off.
func (p *Policy) FileContext(path string, mode fs.FileMode) (string, bool) {
	if !p.cfg.SELinux {
		return "", false
	}
	return p.current.Load().files.Lookup(path, filecon.KindOf(mode))
}

// Restorecon relabels a file or a tree. It does nothing while SELinux is off.
func (p *Policy) Restorecon(path string, opts restorecon.Options) error {
	if !p.cfg.SELinux {
		return nil
	}
	if opts.Recursive && path != areas {
		opts.Exclude = []string{areas}
	}
	_, err := restorecon.Run(p.current.Load().files, opts, path)
	return err
}

// labelAtBoot labels the filesystems that start out with no labels. A file that it fails on keeps
// its filesystem's label, and the policy decides what that allows.
func (p *Policy) labelAtBoot() {
	if !p.cfg.SELinux {
		return
	}
	paths := []string{"/dev", "/dev/socket", "/sys"}
	var root unix.Statfs_t
	if unix.Statfs("/", &root) == nil && (uint32(root.Type) == unix.TMPFS_MAGIC || uint32(root.Type) == unix.RAMFS_MAGIC) {
		paths = append(paths, "/")
	}
	opts := restorecon.Options{Recursive: true, OneFilesystem: true, Problem: p.labelProblem}
	_, _ = restorecon.Run(p.current.Load().files, opts, paths...) // Problem has heard of each failure
}

func (p *Policy) labelProblem(err error) { p.cfg.Log.Errorf("restorecon: %v", err) }

// relabel brings labels up to date with a new file_contexts. During boot it finishes first, since services
// are about to start; it leaves /data to init.rc, whose restorecon can skip what an earlier boot has done.
func (p *Policy) relabel(old, next *bundle, booting bool) {
	if !p.cfg.SELinux || old.texts[layout.FileContexts].Text == next.texts[layout.FileContexts].Text {
		return
	}
	opts := restorecon.Options{Recursive: true, Exclude: []string{areas, "/proc"}, Problem: p.labelProblem}
	update := func() string {
		stats, err := restorecon.Update(context.Background(), old.files, next.files, opts, "/")
		p.cfg.Log.Infof("relabelled %d files for the new file_contexts; %d failed", stats.Changed, stats.Failed)
		if err != nil {
			return "failed"
		}
		return "done"
	}
	if booting {
		opts.Exclude = append(opts.Exclude, "/data")
		p.set("relabel", update())
		return
	}
	// Each run looks only at the difference between two sets of rules, so runs must not overtake each other.
	previous, done := p.relabelled, make(chan struct{})
	p.relabelled = done
	p.set("relabel", "running")
	p.cfg.Go(func() {
		defer close(done)
		if previous != nil {
			<-previous
		}
		outcome := update()
		p.reloading.Lock()
		defer p.reloading.Unlock()
		if p.relabelled == done {
			p.set("relabel", outcome)
		}
	})
}
