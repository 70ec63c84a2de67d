package learn

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/sys/durable"
)

// stage is a copy of the user's tree. All edits and boots are made in it, so that the tree itself changes
// only at the end, and to the very bytes that were proved.
type stage struct {
	tree, dir string
	// original holds, by name in the tree, what each edited file held. It is nil for a new file.
	original map[string][]byte
}

func newStage(dir string) (*stage, error) {
	copied, err := os.MkdirTemp("", "seinit-learn-")
	if err != nil {
		return nil, err
	}
	s := &stage{tree: filepath.Clean(dir), dir: copied, original: map[string][]byte{}}
	if err := s.copy(".", 0); err != nil {
		s.remove()
		return nil, fmt.Errorf("copy the tree: %w", err)
	}
	return s, nil
}

func (s *stage) remove() { _ = os.RemoveAll(s.dir) } // what stays is only litter

// asUserKnows names the tree's own files in a message about the copy.
func (s *stage) asUserKnows(text string) string { return strings.ReplaceAll(text, s.dir, s.tree) }

// maxDepth ends a loop of links.
const maxDepth = 200

// copy follows the links that a build follows on the host. The others go into the image as links.
func (s *stage) copy(name string, depth int) error {
	from, to := filepath.Join(s.tree, name), filepath.Join(s.dir, name)
	stat := os.Lstat
	onHost := name == "." || slices.Contains(tree.Unshipped(s.tree), name)
	if onHost || isWithin(name, tree.PolicyDir) || isWithin(name, tree.KeysDir) {
		stat = os.Stat
	}
	info, err := stat(from)
	switch {
	case name == ".git" || errors.Is(err, fs.ErrNotExist): // such as an editor's lock, a link that leads nowhere
		return nil
	case err != nil:
		return err
	case info.Mode().IsRegular():
		data, err := os.ReadFile(from)
		if err != nil {
			return err
		}
		return errors.Join(os.WriteFile(to, data, 0o600), os.Chmod(to, info.Mode().Perm()|0o400))
	case info.Mode().Type() == fs.ModeSymlink:
		target, err := os.Readlink(from)
		if err != nil {
			return err
		}
		return os.Symlink(target, to)
	case !info.IsDir() || depth > maxDepth:
		return fmt.Errorf("%s is no file, folder or link, or lies too deep", from)
	}
	entries, err := os.ReadDir(from)
	err = errors.Join(err, os.MkdirAll(to, 0o700))
	for _, e := range entries {
		if err == nil && filepath.Join(from, e.Name()) != s.dir {
			err = s.copy(filepath.Join(name, e.Name()), depth+1)
		}
	}
	return err
}

// read returns nil for a file that does not exist.
func (s *stage) read(name string) ([]byte, error) { return readIfPresent(filepath.Join(s.dir, name)) }

func readIfPresent(name string) ([]byte, error) {
	data, err := os.ReadFile(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return data, err
}

func (s *stage) write(name string, data []byte) error {
	if _, edited := s.original[name]; !edited {
		old, err := s.read(name)
		if err != nil {
			return err
		}
		s.original[name] = old
	}
	// A link among the folders must not lead the edit out of the copy.
	root, err := os.OpenRoot(s.dir)
	if err != nil {
		return err
	}
	defer root.Close()
	// The file is made anew, since it may be read-only.
	return errors.Join(
		root.MkdirAll(filepath.Dir(name), 0o700), root.RemoveAll(name), root.WriteFile(name, data, 0o644))
}

// commit writes the edits to the tree, all or none, and returns the names of the files.
func (s *stage) commit() ([]string, error) {
	names := slices.Sorted(maps.Keys(s.original))
	for _, name := range names {
		now, err := readIfPresent(filepath.Join(s.tree, name))
		if err != nil {
			return nil, err
		}
		if !bytes.Equal(now, s.original[name]) {
			return nil, fmt.Errorf("%s was changed while learn ran", filepath.Join(s.tree, name))
		}
	}
	var undo []func() error
	for _, name := range names {
		if err := s.commitFile(name, &undo); err != nil {
			for _, step := range slices.Backward(undo) {
				err = errors.Join(err, step())
			}
			return nil, err
		}
	}
	return names, nil
}

func (s *stage) commitFile(name string, undo *[]func() error) error {
	data, err := s.read(name)
	if err != nil {
		return err
	}
	dest := filepath.Join(s.tree, name)
	if err := makeFolders(filepath.Dir(dest), undo); err != nil {
		return err
	}
	if err := replace(dest, data); err != nil {
		return err
	}
	*undo = append(*undo, func() error {
		if s.original[name] == nil {
			return os.Remove(dest)
		}
		return replace(dest, s.original[name])
	})
	return nil
}

func makeFolders(dir string, undo *[]func() error) error {
	if _, err := os.Stat(dir); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if err := makeFolders(filepath.Dir(dir), undo); err != nil {
		return err
	}
	if err := os.Mkdir(dir, 0o755); err != nil {
		return err
	}
	*undo = append(*undo, func() error { return os.Remove(dir) })
	return nil
}

// replace keeps a file's mode, and a link to it.
func replace(name string, data []byte) error {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	f, err := durable.Create(name, 0o644)
	if err != nil {
		return err
	}
	defer f.Discard()
	if old, err := os.Stat(name); err == nil {
		if err := f.Chmod(old.Mode().Perm()); err != nil {
			return err
		}
	}
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.Commit()
}
