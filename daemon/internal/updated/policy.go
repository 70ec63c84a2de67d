package updated

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/signed"
	"github.com/seinit/seinit/internal/sys/durable"
)

// installPolicy makes a policy update the override in the folder current, and has init load it.
// It exchanges whole folders, so that init finds one set of files or the other, after a power cut too.
func installPolicy(update *signed.Stream, current string, reload func() error) error {
	spare := current + ".new"
	if err := os.RemoveAll(spare); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(spare) }() // what stays is removed by the next update
	if err := errors.Join(os.MkdirAll(current, 0o711), os.Mkdir(spare, 0o711)); err != nil {
		return err
	}
	for _, part := range update.Parts {
		file := filepath.Join(spare, part.Name)
		if err := durable.WriteInPlace(file, os.O_CREATE, onFile(update.CopyNext)); err != nil {
			return err
		}
	}
	manifest := filepath.Join(spare, filepath.Base(signed.OverrideManifest))
	if err := durable.WriteInPlace(manifest, os.O_CREATE, onFile(text(string(update.Text)))); err != nil {
		return err
	}
	if err := durable.SyncDir(spare); err != nil {
		return err
	}
	if err := exchange(spare, current); err != nil {
		return err
	}
	if err := reload(); err != nil {
		return errors.Join(fmt.Errorf("init has refused the policy: %w", err), exchange(spare, current))
	}
	return nil
}

func exchange(a, b string) error {
	if err := unix.Renameat2(unix.AT_FDCWD, a, unix.AT_FDCWD, b, unix.RENAME_EXCHANGE); err != nil {
		return &os.LinkError{Op: "exchange", Old: a, New: b, Err: err}
	}
	return durable.SyncDir(filepath.Dir(b))
}
