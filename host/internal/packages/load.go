package packages

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/textfile"
)

// CacheFor returns the cache that gives a tree the kernel, busybox and shell that it pins.
func CacheFor(dir string, a arch.Arch, progress io.Writer) (debian.Cache, error) {
	cache := debian.Cache{Arch: a, Progress: progress}
	_, wanted, err := readList(tree.ReadDescription(dir, tree.PackageList))
	if err != nil || len(wanted) == 0 {
		return cache, err
	}
	l, err := readLock(dir)
	cache.Base = l[a.Name].base
	return cache, err
}

// Load returns the packages that a tree pins for the cache's target. It never changes the tree.
func Load(ctx context.Context, dir string, cache debian.Cache) ([]Package, error) {
	file, wanted, err := readList(tree.ReadDescription(dir, tree.PackageList))
	if err != nil || len(wanted) == 0 {
		return nil, err
	}
	l, err := readLock(dir)
	if err != nil {
		return nil, err
	}
	pos, target := textfile.Pos{File: file.Name}, cache.Arch.Name
	section, found := l[target]
	if !found {
		return nil, pos.Errorf("these packages are not pinned for %s: run 'seinit add %s --arch %[1]s'", target, dir)
	} else if !slices.Equal(section.list, wanted) {
		return nil, pos.Errorf("the list has changed since it was pinned: run 'seinit add %s'", dir)
	}
	return load(ctx, dir, cache, section.pins)
}

func load(ctx context.Context, dir string, cache debian.Cache, pins []debian.Pin) ([]Package, error) {
	debs, err := cache.Load(ctx, pins)
	if _, gone := errors.AsType[debian.GoneError](err); gone {
		return nil, fmt.Errorf("%s: a pinned version is gone: %w.\nRun 'seinit add %s --update' to pin today's "+
			"versions, or copy the cache from a machine that has built this tree",
			filepath.Join(dir, tree.PackageLock), err, dir)
	} else if err != nil {
		return nil, err
	}
	packages := make([]Package, len(debs))
	for i, deb := range debs {
		packages[i], err = read(deb)
		if err != nil {
			return nil, fmt.Errorf("the package %s: %w", deb.Pin, err)
		}
	}
	return packages, nil
}
