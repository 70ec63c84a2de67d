package security

import (
	"errors"
	"io/fs"
	"os"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
)

// AllowsTmpfsDev reports whether the first stage may log to a node that has no label yet,
// and whether ueventd may create nodes with their labels.
func AllowsTmpfsDev(db *policydb.Policy) bool {
	return allows(db, "u:r:kernel:s0", "u:object_r:tmpfs:s0", "chr_file", "write") && labelsNodesAtCreation(db)
}

func labelsNodesAtCreation(db *policydb.Policy) bool {
	const ueventd = "u:r:ueventd:s0"
	return allows(db, ueventd, ueventd, "process", "setfscreate")
}

func allows(db *policydb.Policy, source, target, class, perm string) bool {
	verdict, err := db.Check(source, target, class, perm)
	return err == nil && verdict.Allowed
}

// loadAndTellUeventd replaces the policy in force. ueventd is told that it will lose a right before the load,
// and that it has gained one after it, so that it is never denied in between.
func (p *Policy) loadAndTellUeventd(old, next *bundle) error {
	p.tellUeventd(old.relabelsNodes || next.relabelsNodes)
	if err := load(p.cfg.Log, next.policyPath, next.policy); err != nil {
		p.tellUeventd(old.relabelsNodes)
		return err
	}
	p.tellUeventd(next.relabelsNodes)
	return nil
}

func (p *Policy) tellUeventd(relabel bool) {
	var err error
	if relabel {
		err = os.WriteFile(layout.RelabelNodes, nil, 0o644)
	} else {
		err = os.Remove(layout.RelabelNodes)
	}
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		p.cfg.Log.Warnf("cannot tell ueventd how to label new nodes: %v", err)
	}
}
