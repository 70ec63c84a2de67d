package security

import (
	"fmt"
	"slices"

	"github.com/seinit/seinit/init/contextcheck"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/selinux/seapp"
	"github.com/seinit/seinit/textfile"
)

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
	if err := b.parse(); err != nil {
		return err
	}
	const request = "selinux.reload_policy"
	if rule := b.props.Lookup(request); rule.Type.Check("1") != nil {
		return rule.TypePos.Errorf("with this type, %s could never be set to 1", request)
	}
	if db == nil {
		return nil
	}
	r := futureRights{db.WithBooleans(now.booleans), b.files, now}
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
