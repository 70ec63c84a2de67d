package image

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"

	"github.com/seinit/seinit"
	"github.com/seinit/seinit/host/internal/tree"
)

// addTree adds the system's own files: the default system's unless the tree is a whole one, and then the tree's.
func (im *Image) addTree(o Options) error {
	if o.Tree == "" || tree.IsOverlay(o.Tree) {
		if err := im.addDefault(".", "/", tree.Unshipped("")...); err != nil {
			return err
		}
		if o.Variant == Debug {
			if err := im.addDefault(tree.DebugDir, "/"); err != nil {
				return err
			}
		}
	}
	if o.Tree == "" {
		return nil
	}
	if err := im.add(o.Tree, "/", tree.Unshipped(o.Tree)...); err != nil {
		return err
	}
	debug := filepath.Join(o.Tree, tree.DebugDir)
	if _, err := os.Stat(debug); o.Variant != Debug || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return im.add(debug, "/")
}

// addDefault is add for a folder of the default system.
func (im *Image) addDefault(source, dest string, skip ...string) error {
	system := seinit.DefaultSystem()
	children, err := fs.ReadDir(system, source)
	if err != nil {
		return err
	}
	for _, child := range children {
		from, to := path.Join(source, child.Name()), path.Join(dest, child.Name())
		switch {
		case slices.Contains(skip, child.Name()):
		case child.IsDir():
			err = errors.Join(err, im.addDefault(from, to))
		default:
			data, readErr := fs.ReadFile(system, from)
			err = errors.Join(err, readErr, im.WriteFile(to, data, tree.Runnable(data)))
		}
	}
	return err
}
