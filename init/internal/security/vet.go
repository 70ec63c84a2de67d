package security

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/init/contextcheck"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

// liveState is what a new policy inherits from the running system.
type liveState struct {
	booleans map[string]bool
	// label returns the label that a file has now, or "" if there is no such file or no policy yet.
	label func(path string) string
}

// vet parses a bundle, and returns the reason why it must not be loaded, if there is one.
func (b *bundle) vet(now liveState) error {
	var db *policydb.Policy
	if b.policyPath != "" {
		var err error
		db, err = policydb.Parse(b.policy)
		if err != nil {
			return fmt.Errorf("%s: %w", b.policyPath, err)
		}
		if err := db.CheckContext(domain.Init); err != nil {
			return fmt.Errorf("%s: init would lose its domain %s: %w", b.policyPath, domain.Init, err)
		}
	}
	problems := slices.Concat(
		contextcheck.Files(db, b.texts[layout.FileContexts]),
		contextcheck.Properties(db, b.texts[layout.PropertyContexts]),
		contextcheck.Apps(db, b.texts[layout.SeappContexts]))
	if signers, ok := b.texts[layout.MacPermissions]; ok {
		_, err := seapp.ParseSigners(signers)
		problems.Add(textfile.Pos{File: signers.Name}, err)
	}
	if err := problems.Err(); err != nil {
		return err
	}
	if err := b.parse(); err != nil || db == nil {
		return err
	}
	r := rights{db.WithBooleans(now.booleans), b.files, now.label}
	b.relabelsNodes = !labelsNodesAtCreation(r.db)
	err := r.check()
	switch {
	case err == nil:
		return nil
	case !db.HasPermission("initctl", "status"):
		return fmt.Errorf("%s: %w. A foreign policy needs seinit's module: "+
			"copy it with 'seinit push', or see 'seinit policy fit'", b.policyPath, err)
	default:
		return fmt.Errorf("%s: %w", b.policyPath, err)
	}
}

// rights asks what init could do under a policy that is not loaded yet.
type rights struct {
	db    *policydb.Policy
	files *filecon.Rules
	label func(path string) string
}

// check makes sure that init can carry on, and can undo the change.
func (r rights) check() error {
	kernel, _ := r.db.InitialContext("security")
	read := []error{
		r.onFile(string(attemptsFile), "open read write create"),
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

func (r rights) on(target, class, perms string) error {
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

func (r rights) onFile(path, perms string) error { return r.onPath(path, filecon.File, "file", perms) }

func (r rights) onFolder(path, perms string) error {
	return r.onPath(path, filecon.Dir, "dir", "search "+perms)
}

// onPath checks the way to a file and the file itself, under both the label that it has
// and the one that relabelling will give it.
func (r rights) onPath(path string, kind filecon.Kind, class, perms string) error {
	if path != "/" {
		if err := r.onFolder(filepath.Dir(path), ""); err != nil {
			return err
		}
	}
	now := r.label(path)
	if now != "" && r.db.CheckContext(now) != nil {
		now, _ = r.db.InitialContext("unlabeled")
	}
	next, _ := r.files.Lookup(path, kind)
	for _, label := range []string{now, next} {
		if label == "" {
			continue
		}
		if err := r.on(label, class, perms); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return nil
}
