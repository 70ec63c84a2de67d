package policy

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit"
	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// defaultTree stands for the default system, which is part of this program, in the names of files.
const defaultTree = "<default>/"

// DefaultSource names the default system's policy wherever a folder of source is expected.
const DefaultSource = defaultTree + tree.PolicyDir

// ReadSource reads a file of policy source by the name that messages give it.
func ReadSource(path string) (textfile.File, error) {
	name, isDefault := strings.CutPrefix(path, defaultTree)
	if !isDefault {
		// Opening a FIFO would hang.
		if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
			return textfile.File{}, errors.New("not a regular file")
		}
		return textfile.Read(path)
	}
	data, err := fs.ReadFile(seinit.DefaultSystem(), name)
	if err != nil {
		return textfile.File{}, err
	}
	return textfile.Decode(path, data)
}

func readSourceDir(dir string) ([]fs.DirEntry, error) {
	if name, isDefault := strings.CutPrefix(dir, defaultTree); isDefault {
		return fs.ReadDir(seinit.DefaultSystem(), name)
	}
	return os.ReadDir(dir)
}

// addPlatform adds the folders that dir stands for. An overlay that comes first brings the default policy.
func (p *plan) addPlatform(dir string) error {
	root, isOverlay := overlayOf(dir)
	if !isOverlay {
		p.folders = append(p.folders, treble.Platform(sourceOfTree(dir))...)
		return nil
	}
	source := filepath.Join(root, tree.PolicyDir)
	if len(p.folders) == 0 {
		p.folders, p.overlay = []treble.Folder{{Dir: DefaultSource}}, source
	}
	// Git does not keep an empty folder.
	if _, err := os.Lstat(source); !errors.Is(err, fs.ErrNotExist) {
		p.folders = append(p.folders, treble.Folder{Dir: source})
	}
	return tree.Check(root)
}

// overlayOf returns the overlay tree that dir is, or whose policy it holds.
func overlayOf(dir string) (root string, ok bool) {
	absolute, _ := filepath.Abs(dir) // without a working folder, dir cannot be read either
	if filepath.Base(absolute) == tree.PolicyDir && !tree.IsOverlay(dir) {
		dir = filepath.Join(dir, "..")
	}
	return dir, tree.IsOverlay(dir)
}

// dropOverlaid drops the files of the default policy that the overlay replaces.
func (s *sources) dropOverlaid(overlay string) {
	own := map[string]bool{}
	for _, f := range s.files {
		own[f.name] = own[f.name] || f.path == filepath.Join(overlay, f.name)
	}
	s.files = slices.DeleteFunc(s.files, func(f source) bool {
		return strings.HasPrefix(f.path, defaultTree) && own[f.name] && !joins(f.name)
	})
}

// joins reports whether an overlay's file adds to the default policy's file of that name.
func joins(name string) bool {
	isContexts := strings.HasSuffix(name, "_contexts") && name != "initial_sid_contexts" // a SID has only one
	return filepath.Ext(name) == ".te" || isContexts || name == layout.MacPermissions || name == "keys.conf"
}
