// Package kmod loads kernel modules: by path, by name with their dependencies, or by a device's modalias.
package kmod

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// Insert loads one module file. One that is already loaded is no error.
// Parameters for it on the kernel's command line follow params, and so win.
// With force, the kernel's checks of its version are waived.
func Insert(path, params string, force bool) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	flags := 0
	if force {
		flags = unix.MODULE_INIT_IGNORE_MODVERSIONS | unix.MODULE_INIT_IGNORE_VERMAGIC
	}
	compressed := isCompressed(path)
	if compressed {
		flags |= unix.MODULE_INIT_COMPRESSED_FILE
	}
	all := append([]string{params}, parametersFor(path, kernelArguments())...)
	err = unix.FinitModule(int(f.Fd()), strings.TrimSpace(strings.Join(all, " ")), flags)
	var hint string
	switch {
	case err == nil, errors.Is(err, unix.EEXIST):
		return nil
	case errors.Is(err, unix.ENOENT):
		hint = "; it needs a module that is not loaded"
	case errors.Is(err, unix.ENOEXEC):
		hint = "; it is not a module for this kernel"
	case errors.Is(err, unix.ENOSYS):
		hint = "; the kernel lacks CONFIG_MODULES"
	case compressed && errors.Is(err, unix.EOPNOTSUPP):
		hint = "; the kernel lacks CONFIG_MODULE_DECOMPRESS"
	}
	return fmt.Errorf("load module %s: %w%s", path, err, hint)
}

func isLoaded(name string) bool {
	_, err := os.Lstat("/sys/module/" + strings.ReplaceAll(name, "-", "_"))
	return err == nil
}

func isCompressed(path string) bool {
	ext := filepath.Ext(path)
	return ext == ".xz" || ext == ".zst" || ext == ".gz"
}
