package policy

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/seinit/seinit/host/internal/board"
	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// plan is what a build from source reads, as the options and the device's makefiles decide it.
type plan struct {
	folders           []treble.Folder
	overlay           string // the folder of an overlay tree's policy, if it is laid over the default one
	defines           map[string]string
	replace           []string
	union, ignore     []string // as in board.Config
	boardDirs         []string
	top               string
	ignoreNeverallows bool
	warnings          textfile.Problems
}

func planBuild(ctx context.Context, o Options) (*plan, error) {
	p := &plan{defines: withDefaults(o.Defines, o.Macros), replace: o.Replace, top: o.Top}
	for _, dir := range o.Paths {
		if err := p.addPlatform(dir); err != nil {
			return nil, err
		}
	}
	if o.Board != "" {
		device, err := board.Read(ctx, o.Board, o.Top, p.defines[variantMacro], len(o.Paths) > 0)
		if err != nil {
			return nil, err
		}
		p.folders = append(p.folders, device.Folders...)
		p.defines = withDefaults(device.Defines, o.Defines, o.Macros)
		p.replace = slices.Concat(p.replace, device.Replace)
		p.union, p.ignore = device.Union, device.Ignore
		for _, folder := range device.Folders {
			p.boardDirs = append(p.boardDirs, filepath.Clean(folder.Dir))
		}
		p.top, p.ignoreNeverallows, p.warnings = device.Top, device.IgnoreNeverallows, device.Warnings
	} else if len(o.Paths) == 0 {
		for _, dir := range o.Sources {
			if err := p.addPlatform(dir); err != nil {
				return nil, err
			}
		}
	}
	for _, dir := range o.Vendor {
		p.folders = append(p.folders, treble.Folder{Dir: dir, Role: treble.Vendor})
	}
	p.folders = withoutRepeats(p.folders)
	// The platform's folders keep their order, and so do those of each of the device's roles.
	rank := func(f treble.Folder) int { return int(max(f.Role, treble.Private)) }
	slices.SortStableFunc(p.folders, func(a, b treble.Folder) int { return rank(a) - rank(b) })
	return p, missingFolders(p.folders)
}

// home returns the folder that stands for the whole policy.
func (p *plan) home() string { return cmp.Or(p.overlay, p.folders[0].Dir) }

// withoutRepeats keeps the first mention of each folder. A --vendor may name one that the platform has brought.
func withoutRepeats(folders []treble.Folder) []treble.Folder {
	seen := map[string]bool{}
	return slices.DeleteFunc(folders, func(f treble.Folder) bool {
		absolute, _ := filepath.Abs(f.Dir) // without a working folder, the folder cannot be read either
		repeated := seen[absolute]
		seen[absolute] = true
		return repeated
	})
}

// sourceOfTree returns the policy's folder if dir is a system tree, and otherwise dir.
func sourceOfTree(dir string) string {
	_, err := os.Stat(filepath.Join(dir, layout.Policy, "security_classes"))
	if err == nil && !holdsSource(dir) {
		return filepath.Join(dir, layout.Policy)
	}
	return dir
}

// missingFolders names all that are missing, so that one run is enough to find them.
func missingFolders(folders []treble.Folder) error {
	var errs []error
	for _, folder := range folders {
		if folder.Dir != DefaultSource {
			_, err := os.Stat(folder.Dir)
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

const variantMacro = "target_build_variant"

// withDefaults starts with the macros that Android's build defines, with the values of an ordinary device.
// Each layer overrides those before it.
func withDefaults(layers ...map[string]string) map[string]string {
	all := map[string]string{
		"mls_num_sens":                       "1",
		"mls_num_cats":                       "1024",
		variantMacro:                         "userdebug",
		"target_board_api_level":             "1000000",
		"target_compatible_property":         "true",
		"target_enforce_debugfs_restriction": "true",
		"target_enforce_sysprop_owner":       "true",
		"target_full_treble":                 "true",
		"target_treble_sysprop_neverallow":   "true",
	}
	for _, layer := range layers {
		maps.Copy(all, layer)
	}
	return all
}
