package image

import (
	"context"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/packages"
)

// Cache returns the cache that has the kernel, busybox and shell of this system.
func (o Options) Cache() (debian.Cache, error) { return packages.CacheFor(o.Tree, o.Arch, o.Progress) }

// addPackages adds the Debian packages that the tree pins. All else comes later, and so replaces their files.
func (im *Image) addPackages(ctx context.Context, o Options) (err error) {
	im.Packages, err = packages.Load(ctx, o.Tree, debian.Cache{Arch: o.Arch, Progress: o.Progress})
	if err != nil || len(im.Packages) == 0 {
		return err
	}
	for _, p := range im.Packages {
		if err := im.addPackageFiles(p.Files); err != nil {
			return fmt.Errorf("the package %s: %w", p.Pin, err)
		}
	}
	return im.addPackageFiles(packages.Derived(im.Packages, o.Arch))
}

func (im *Image) addPackageFiles(files []packages.File) error {
	for _, f := range files {
		e := &entry{mode: f.Mode, data: f.Data}
		// As with dpkg, a folder and a link to one never replace each other.
		if !e.is(unix.S_IFREG) && im.lookup(f.Path).is(unix.S_IFDIR) {
			continue
		}
		var err error
		if e.is(unix.S_IFDIR) {
			err = im.mkdirWithMode(f.Path, f.Mode)
		} else {
			err = im.put(f.Path, e)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (im *Image) mkdirWithMode(name string, mode uint32) error {
	name, err := im.mkdir(name)
	if e := im.entries[name]; err == nil && e != nil {
		e.mode = mode
	}
	return err
}
