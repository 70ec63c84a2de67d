package security

import (
	"errors"
	"io/fs"
	"path/filepath"

	"github.com/seinit/seinit/init/internal/rights"
	"github.com/seinit/seinit/selinux"
)

// memoryFolders are filled and labelled early in the boot, under the image's policy.
var memoryFolders = []string{"/run", "/tmp", "/var"}

// relabelOrphans looks after the files in memoryFolders that a new policy has neither a type nor a rule for.
// Each gets the label of its folder, as it would have if the system had booted under that policy.
func (p *Policy) relabelOrphans() {
	const unlabeled = "u:object_r:unlabeled:s0" // what the kernel shows in place of a type that it lacks
	if p.cfg.Labelled || !rights.Has(unlabeled, "dir", "relabelfrom") {
		return
	}
	for _, dir := range memoryFolders {
		// The function returns no error: what cannot be read cannot be labelled either.
		_ = filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
			if label, _ := selinux.LinkLabel(path); label != unlabeled {
				return nil
			}
			label, err := selinux.LinkLabel(filepath.Dir(path))
			if err == nil {
				err = selinux.SetLinkLabel(path, label)
			}
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				logLabelProblem(p.cfg.Log)(err)
			}
			return nil
		})
	}
}
