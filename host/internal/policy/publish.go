package policy

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/seinit/seinit/internal/config/layout"
)

var outputNames = []string{
	confName, dontauditName,
	layout.FileContexts, layout.PropertyContexts, layout.SeappContexts, layout.MacPermissions, layout.Policy,
}

// publish replaces the outputs in dir, and removes those that an earlier build made and this one did not.
// All are written before the first is renamed, so that a full disk changes nothing.
func publish(dir string, outputs map[string][]byte) error {
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	staging, err := os.MkdirTemp(dir, ".new-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(staging) //nolint:errcheck // scratch files
	for _, name := range outputNames {
		path := filepath.Join(dir, name)
		if info, err := os.Lstat(path); err == nil && info.IsDir() {
			return errors.New(path + " is a folder; choose another output folder")
		}
	}
	for name, data := range outputs {
		if err := os.WriteFile(filepath.Join(staging, name), data, 0o644); err != nil {
			return err
		}
	}
	for _, name := range outputNames {
		if _, made := outputs[name]; made {
			err = os.Rename(filepath.Join(staging, name), filepath.Join(dir, name))
		} else if err = os.Remove(filepath.Join(dir, name)); errors.Is(err, fs.ErrNotExist) {
			err = nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}
