package security

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/selinux/restorecon"
)

// A digest lets restorecon skip a folder whose rules have not changed. But a file there has no label if it was
// made while SELinux was off, and loses its label when the policy loses its type. So each tree that init
// relabels has a mark, layout.CheckedAttr, which names the policy under which it had no such file.

// noPolicy stands in a mark that vouches for nothing.
const noPolicy = "-"

// markedTrees are the trees whose marks this boot has read or written.
type markedTrees struct {
	mu    sync.Mutex
	paths map[string]bool
}

func markOf(policy string) string { return "1 " + policy + " " }

func readAttr(path, name string) string {
	value := make([]byte, 128)
	n, err := unix.Lgetxattr(path, name, value)
	if err != nil {
		return ""
	}
	return string(value[:n])
}

// repairLostLabels follows a recursive restorecon of path, and looks into the folders that it has skipped.
func (p *Policy) repairLostLabels(b *bundle, path string, opts restorecon.Options, skipped int) (err error) {
	mark := readAttr(path, layout.CheckedAttr)
	if mark == "" && skipped == 0 && readAttr(path, layout.DigestAttr) == "" {
		return nil // it is no folder on a disk
	}
	policy := hash(b.policy)
	upToDate := strings.HasPrefix(mark, markOf(policy))
	if !upToDate && skipped > 0 {
		var stats restorecon.Stats
		opts.Only = p.newLostTest()
		stats, err = restorecon.Run(b.files, opts, path)
		p.cfg.Log.Infof("restorecon: repaired %d lost labels in %s", stats.Changed, path)
	}

	p.marked.mu.Lock()
	defer p.marked.mu.Unlock()
	p.marked.paths[path] = true
	if err != nil || p.current.Load() != b {
		p.mark(path, noPolicy)
	} else if !upToDate {
		p.mark(path, policy)
	}
	return err
}

// newLostTest returns a function that tells whether a label is lost.
func (p *Policy) newLostTest() func(label string) bool {
	lost := map[string]bool{}
	return func(label string) bool {
		if _, known := lost[label]; !known {
			// In permissive mode the kernel shows a label that the policy lacks as it is stored.
			lost[label] = domain.Type(label) == "unlabeled" || !p.HasContext(label)
		}
		return lost[label]
	}
}

// distrustMarks follows a change of policy. Even the old one, should it return, may lack types of this one.
func (p *Policy) distrustMarks() {
	p.marked.mu.Lock()
	defer p.marked.mu.Unlock()
	for path := range p.marked.paths {
		p.mark(path, noPolicy)
	}
}

// mark ends the mark with a new random word, from which zygote learns that it must have app data checked.
func (p *Policy) mark(path, policy string) {
	err := unix.Lsetxattr(path, layout.CheckedAttr, fmt.Appendf(nil, "%s%016x", markOf(policy), rand.Uint64()), 0)
	if err != nil && !errors.Is(err, unix.EROFS) && !errors.Is(err, unix.ENOENT) {
		p.cfg.Log.Warnf("restorecon: %s: cannot write %s: %v", path, layout.CheckedAttr, err)
	}
}

// unmark is all that restorecon does while SELinux is off.
func unmark(path string) error {
	if readAttr(path, layout.CheckedAttr) == "" {
		return nil
	}
	if err := unix.Lremovexattr(path, layout.CheckedAttr); errors.Is(err, unix.EROFS) {
		return nil
	} else if err != nil {
		return fmt.Errorf("%s: cannot remove %s, so new files there will stay unlabeled: %w",
			path, layout.CheckedAttr, err)
	}
	return durable.SyncDir(path)
}
