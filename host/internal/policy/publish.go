package policy

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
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
	for _, name := range outputNames {
		path := filepath.Join(dir, name)
		if info, err := os.Lstat(path); err == nil && info.IsDir() {
			return errors.New(path + " is a folder; choose another output folder")
		}
	}
	staged := map[string]*durable.File{}
	for name, data := range outputs {
		f, err := durable.Create(filepath.Join(dir, name), 0o644)
		if err != nil {
			return err
		}
		defer f.Discard()
		if _, err := f.Write(data); err != nil {
			return err
		}
		staged[name] = f
	}
	for _, name := range outputNames {
		if f := staged[name]; f != nil {
			if err := f.Commit(); err != nil {
				return err
			}
		} else if err := os.Remove(filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
