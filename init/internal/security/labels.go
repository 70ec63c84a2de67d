package security

import (
	"cmp"
	"context"
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/initctl"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/restorecon"
)

const (
	// areas holds files that carry the labels of their properties, whatever file_contexts says.
	areas     = "/dev/__properties__"
	socketDir = "/dev/socket"
)

// FileContext returns the label that a file should have. There is none while SELinux is off.
func (p *Policy) FileContext(path string, mode fs.FileMode) (string, bool) {
	if !p.cfg.SELinux {
		return "", false
	}
	files := p.current.Load().files
	label, found := files.Lookup(path, filecon.KindOf(mode))
	// A foreign policy has no types for init's other sockets, and may refuse a socket with its folder's.
	if path == initctl.Socket || strings.HasPrefix(path, socketDir+"/notify.") {
		folder, _ := files.Lookup(socketDir, filecon.Dir)
		if label == folder && !rights.Has(label, "sock_file", "create") {
			return files.Lookup(socketDir+"/property_service", filecon.Socket)
		}
	}
	return label, found
}

// HasContext reports whether a context is valid. Android's policy does not let init ask that directly.
func (p *Policy) HasContext(context string) bool {
	const anyClass = 1
	_, err := selinux.ComputeAccess(domain.Init, context, anyClass)
	return err == nil
}

func (p *Policy) mayCheckContexts() bool {
	security, err := os.ReadFile(selinuxfs + "initial_contexts/security")
	return err == nil && rights.Has(strings.TrimRight(string(security), "\x00"), "security", "check_context")
}

// Restorecon relabels a file or a tree. While SELinux is off, it only notes that the tree may get
// files with no label.
func (p *Policy) Restorecon(path string, opts restorecon.Options) error {
	if !p.cfg.SELinux {
		return unmark(path)
	}
	if opts.Recursive && path != areas && path != areas+"/property_info" {
		opts.Exclude = []string{areas}
	}
	opts.SkipContextCheck = !p.mayCheckContexts()
	b := p.current.Load()
	stats, err := restorecon.Run(b.files, opts, path)
	if opts.Recursive {
		err = cmp.Or(err, p.repairLostLabels(b, path, opts, stats.Skipped))
	}
	return err
}

// labelAtBoot labels the filesystems that start out with no labels, unless the first stage has.
func (p *Policy) labelAtBoot() {
	if !p.cfg.SELinux {
		return
	}
	paths := []string{"/sys"}
	if !p.cfg.Labelled {
		paths = append(rootAndDev(), paths...)
	}
	opts := bootOptions(p.cfg.Log)
	opts.SkipContextCheck = !p.mayCheckContexts()
	_, _ = restorecon.Run(p.current.Load().files, opts, paths...) // opts.Problem has logged each failure
}

// rootAndDev leaves out a root on a disk, which has its labels already.
func rootAndDev() []string {
	paths := []string{"/dev", socketDir}
	var root unix.Statfs_t
	if unix.Statfs("/", &root) != nil {
		return paths
	}
	if kind := uint32(root.Type); kind == unix.TMPFS_MAGIC || kind == unix.RAMFS_MAGIC {
		paths = append(paths, "/")
	}
	return paths
}

// bootOptions go on after a failure. The file keeps its filesystem's label, and the policy decides what that allows.
func bootOptions(log *klog.Logger) restorecon.Options {
	return restorecon.Options{Recursive: true, OneFilesystem: true, Problem: logLabelProblem(log)}
}

func logLabelProblem(log *klog.Logger) func(error) {
	return func(err error) { log.Errorf("restorecon: %v", err) }
}

// relabel brings labels up to date with a new file_contexts. During boot it finishes first, since services
// are about to start; it leaves /data to init.rc, whose restorecon can skip what an earlier boot has done.
func (p *Policy) relabel(old, next *bundle, booting bool) {
	if !p.cfg.SELinux || old.texts[layout.FileContexts].Text == next.texts[layout.FileContexts].Text {
		return
	}
	opts := restorecon.Options{
		Recursive: true, Exclude: []string{areas, "/proc"}, Problem: logLabelProblem(p.cfg.Log),
		SkipContextCheck: !p.mayCheckContexts(),
	}
	paths := []string{"/"}
	if p.cfg.Labelled {
		paths = []string{"/data", "/sys"}
		p.cfg.Log.Infof("this policy leaves the labels of the image and /dev to the first stage; " +
			"'restorecon' in the root shell updates them")
	}
	update := func() string {
		stats, err := restorecon.Update(context.Background(), old.files, next.files, opts, paths...)
		p.relabelOrphans()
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
