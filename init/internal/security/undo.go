package security

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
)

// liveState is what a new policy inherits from the running system.
type liveState struct {
	booleans map[string]bool
	file     func(path string) liveFile
}

// liveFile is the zero value for a file that does not exist.
type liveFile struct {
	label  string // empty before the first policy
	closed bool   // its owner and mode keep root out, unless root has a capability
}

var beforeFirstPolicy = liveState{file: func(path string) liveFile { return liveFile{closed: closedToRoot(path)} }}

func (p *Policy) liveState() liveState {
	if !p.cfg.SELinux {
		return liveState{}
	}
	files := map[string]liveFile{}
	now := liveState{booleans: map[string]bool{}, file: func(path string) liveFile {
		if _, known := files[path]; !known {
			label, _ := selinux.LinkLabel(path)
			files[path] = liveFile{label, closedToRoot(path)}
		}
		return files[path]
	}}
	// A policy can give each boolean a label of its own, which shows only once it is loaded.
	// So one that init may not read must not stop the reload that would mend it.
	booleans, err := selinux.Booleans()
	if err != nil {
		p.cfg.Log.Warnf("the new policy is checked with its booleans at their defaults: %v", err)
	}
	for _, b := range booleans {
		now.booleans[b.Name] = b.Active
	}
	return now
}

// closedToRoot reports whether root needs a capability to search a folder, or to read a file.
func closedToRoot(path string) bool {
	info, err := os.Lstat(path)
	if err != nil {
		return false
	}
	need := fs.FileMode(0o4)
	if info.IsDir() {
		need = 0o1
	}
	switch owner := info.Sys().(*syscall.Stat_t); {
	case owner.Uid == 0:
		need <<= 6
	case owner.Gid == 0:
		need <<= 3
	}
	return info.Mode()&need == 0
}

// futureRights asks what init could do under a policy that is not loaded yet.
type futureRights struct {
	db    *policydb.Policy
	files *filecon.Rules
	now   liveState
}

// check makes sure that init can carry on, and can undo the change. A test in test/reload has the kernel
// log the rights that a reload uses, and takes each away in turn: it fails if one is missing here.
func (r futureRights) check() error {
	kernel, _ := r.db.InitialContext("security")
	read := []error{
		r.onFile(layout.BootAttempts, "open read write create"),
		r.onFile(layout.Accepted, "open read write create"),
		r.onFolder(layout.Security, "open read write add_name"),
	}
	for _, name := range layout.PolicyFiles {
		for _, path := range layout.SearchPath(name) {
			read = append(read, r.onFile(path, "open read getattr"))
		}
	}
	for _, need := range []struct {
		right string
		errs  []error
	}{
		{"keep running", []error{r.on(domain.Init, "process", "fork signal")}},
		{"read the next policy", read},
		{"check the next policy", []error{
			r.onFolder(selinuxfs+"booleans", "open read"),
			r.onFile(selinuxfs+"policyvers", "open read getattr"),
		}},
		{"load the next policy", []error{
			r.on(kernel, "security", "load_policy"),
			r.onFile(selinuxfs+"load", "open write"),
			r.onFolder(layout.InForce, "write add_name remove_name"),
			r.onFile(layout.InForce+"/"+layout.FileContexts, "create open write rename unlink"),
		}},
		{"serve properties", []error{
			r.on(domain.Init, "unix_stream_socket", "accept getopt read write"),
			r.on(kernel, "security", "compute_av"),
			r.onFile(selinuxfs+"access", "open read write"),
		}},
	} {
		if err := cmp.Or(need.errs...); err != nil {
			return fmt.Errorf("init would lose the right to %s: %w", need.right, err)
		}
	}
	return nil
}

func (r futureRights) on(target, class, perms string) error {
	for perm := range strings.FieldsSeq(perms) {
		verdict, err := r.db.Check(domain.Init, target, class, perm)
		if err != nil {
			return err
		} else if !verdict.Allowed && !verdict.Permissive {
			return errors.New(verdict.String())
		}
	}
	return nil
}

func (r futureRights) onFile(path, perms string) error {
	return r.onPath(path, filecon.File, "file", perms)
}

// onFolder includes getattr, which the next check needs to read the folder's label.
func (r futureRights) onFolder(path, perms string) error {
	return r.onPath(path, filecon.Dir, "dir", "search getattr "+perms)
}

// onPath checks the way to a file and the file itself, under both the label that it has
// and the one that relabelling will give it.
func (r futureRights) onPath(path string, kind filecon.Kind, class, perms string) error {
	if path != "/" {
		if err := r.onFolder(filepath.Dir(path), ""); err != nil {
			return err
		}
	}
	now := r.now.file(path)
	if now.closed && r.on(domain.Init, "capability", "dac_read_search") != nil {
		if err := r.on(domain.Init, "capability", "dac_override"); err != nil {
			return fmt.Errorf("%s, whose owner and mode keep root out: %w", path, err)
		}
	}
	if now.label != "" && r.db.CheckContext(now.label) != nil {
		now.label, _ = r.db.InitialContext("unlabeled")
	}
	next, _ := r.files.Lookup(path, kind)
	for _, label := range []string{now.label, next} {
		if label == "" {
			continue
		}
		if err := r.on(label, class, perms); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return nil
}
