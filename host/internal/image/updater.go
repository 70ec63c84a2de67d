package image

import (
	_ "embed"
	"errors"

	"github.com/seinit/seinit/internal/config/layout"
)

//go:embed updated.rc
var updatedRC []byte

// HasUpdatePolicy reports whether the image's policy confines updated.
func (im *Image) HasUpdatePolicy() bool {
	return im.Policy != nil && im.Policy.Policy.HasType("updated")
}

// AddUpdater adds the daemon updated, its command and, unless the tree has its own, its rc file.
func (im *Image) AddUpdater(o Options) error {
	if !im.HasUpdatePolicy() {
		return errors.New("the policy has no domain updated, without which no boot could be confirmed: " +
			"run 'seinit new' for a spare tree, and from its sepolicy copy updated.te, and the lines of " +
			"file_contexts and property_contexts that have 'update' or 'slot_block_device'")
	}
	program, _, err := ownProgram(o.Arch, "updated")
	if err != nil {
		return err
	}
	const rcFile = "/system/etc/init/updated.rc"
	if _, own := im.Open(rcFile); !own {
		err = im.WriteFile(rcFile, updatedRC, false)
	}
	return errors.Join(err, im.WriteFile(layout.Bin+"/updated", program, true),
		im.symlink(layout.Bin+"/update", "updated"))
}
