package image

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/seinit/seinit"
)

// WriteDefaultTree copies the default system to dir, which must be absent or empty.
// What is hidden, such as .git, does not count.
func WriteDefaultTree(dir string) error {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		if !strings.HasPrefix(e.Name(), ".") {
			return fmt.Errorf("%s is not empty (it holds %s), so nothing was written", dir, e.Name())
		}
	}
	tree := seinit.DefaultSystem()
	return fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		dest := filepath.Join(dir, name)
		if entry.IsDir() {
			return os.MkdirAll(dest, 0o755)
		}
		data, err := fs.ReadFile(tree, name)
		if err != nil {
			return err
		}
		// Embedding drops the run bit.
		if strings.HasPrefix(string(data), "#!") {
			return os.WriteFile(dest, data, 0o755)
		}
		return os.WriteFile(dest, data, 0o644)
	})
}
