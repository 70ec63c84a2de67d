package image

import (
	"context"
	"fmt"
	"path/filepath"

	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// Macros returns the m4 macros with which the variant's policy is built from source.
func (v Variant) Macros() map[string]string {
	if v == User {
		return map[string]string{"target_build_variant": "user"}
	}
	return map[string]string{"target_build_variant": "userdebug"}
}

// loadPolicy sets im.Policy. It touches no entry, so it can run while the other files are added.
func (im *Image) loadPolicy(ctx context.Context, o Options) (err error) {
	source, keyDir := filepath.Join(o.Tree, tree.PolicyDir), keys.TreeDir(o.Tree)
	if o.Tree == "" {
		source = policy.DefaultSource
		keyDir, err = keys.DefaultDir()
		if err != nil {
			return err
		}
	}
	im.Policy, err = policy.Load(ctx, policy.Options{
		Input:     o.Policy,
		Sources:   []string{source},
		Keys:      keyDir,
		DryKeys:   o.DryKeys,
		Defines:   o.Variant.Macros(),
		ImageOnly: true,
		Warn:      func(p textfile.Problem) { im.Warnings = append(im.Warnings, p) },
	})
	return err
}

// addPolicy adds the files of im.Policy that init reads.
func (im *Image) addPolicy() error {
	if im.Policy == nil {
		return nil
	}
	required := []string{layout.Policy, layout.FileContexts, layout.PropertyContexts}
	for i, name := range append(required, layout.SeappContexts, layout.MacPermissions) {
		data, found := im.Policy.Files[name]
		if !found && i < len(required) {
			return fmt.Errorf("the policy is incomplete: it is %s that comes with no %s", im.Policy.Form, name)
		}
		if !found {
			continue
		}
		e := newFile(data, false)
		e.origin = im.Policy.Origin(name)
		if err := im.put(name, e); err != nil {
			return err
		}
	}
	return nil
}
