package watch

import (
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/policy"
	systemtree "github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/layout"
)

type file struct {
	data     string
	mode     fs.FileMode
	uid, gid uint32
}

// isPlain reports whether a push alone gives the file its owner and mode.
func (f file) isPlain() bool { return f.uid == 0 && f.gid == 0 && (f.mode == 0o644 || f.mode == 0o755) }

// files are keyed by their path on the target.
type files map[string]file

// A snapshot is what a tree contributes to an image.
type snapshot struct {
	policy, others files
	foreign        bool // the policy was not written for seinit
	built          *policy.Built
	image          *image.Image      // from which the others come
	bootOnly       map[string]string // the text of the files that only a boot takes up in full
}

func takeSnapshot(im *image.Image, dir string) (snapshot, error) {
	s := snapshot{policy: files{}, others: files{}, foreign: im.Module != nil, built: im.Policy, image: im}
	for _, name := range layout.PolicyFiles {
		s.policy.take(im, name)
	}
	if dir == "" {
		return s, nil
	}
	s.bootOnly = map[string]string{}
	for _, name := range []string{systemtree.PackageLock, systemtree.FSConfig} {
		f, _ := systemtree.Read(dir, name) // the build has reported one that cannot be read
		s.bootOnly[name] = f.Text
	}
	// The tree's accounts end up in these.
	s.others.take(im, "etc/passwd")
	s.others.take(im, "etc/group")
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if name == ".git" && entry.IsDir() {
			return fs.SkipDir
		} else if err == nil && entry.Type().IsRegular() && !isEditorFile(name) {
			s.others.take(im, strings.TrimPrefix(name, "debug/"))
		}
		return err
	})
	return s, err
}

func (into files) take(im *image.Image, name string) {
	if f, ok := im.Open("/" + name); ok && f.Mode.IsRegular() {
		into[f.Path] = file{string(f.Data), f.Mode, f.UID, f.GID}
	}
}

// othersBeside returns the snapshot's other files, and what its image has at the paths that only other has.
// So a file of the default system or of a package comes back when the tree no longer replaces it.
func (s snapshot) othersBeside(other snapshot) files {
	all := maps.Clone(s.others)
	for path := range other.others {
		if _, has := all[path]; !has {
			all.take(s.image, path)
		}
	}
	return all
}

// diff returns the paths to write and to remove, sorted.
func (old files) diff(next files) (write, remove []string) {
	for _, path := range slices.Sorted(maps.Keys(next)) {
		if was, ok := old[path]; !ok || was != next[path] {
			write = append(write, path)
		}
	}
	for _, path := range slices.Sorted(maps.Keys(old)) {
		if _, ok := next[path]; !ok {
			remove = append(remove, path)
		}
	}
	return write, remove
}
