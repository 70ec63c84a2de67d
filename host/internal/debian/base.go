package debian

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Parts lists every part.
var Parts = []Part{Busybox, Kernel, Shell, Loader}

// Base holds the packages that each part is pinned to. The first one names the part.
type Base map[Part][]Pin

// newestBase pins the parts that the archive has. One of a user's own may have none.
func (c Cache) newestBase(ctx context.Context, a *apt, work string) (Base, error) {
	base := Base{}
	for _, part := range Parts {
		names, _ := c.packagesOf(ctx, a, part, work) // without them the part stays unpinned
		for _, name := range names {
			newest, err := a.show(ctx, work, "--no-all-versions", name)
			if err != nil {
				return nil, err
			}
			base[part] = append(base[part], newest...)
		}
		if len(names) == 0 || len(base[part]) != len(names) {
			delete(base, part)
			if part != Loader { // only disks need it
				fmt.Fprintf(c.Progress, "seinit: warning: the archive has no %s, so that is not pinned\n", part)
			}
		}
	}
	return base, nil
}

// folder names a part's place in the cache. A pinned one has its own, which a refresh leaves alone.
func (c Cache) folder(part Part) string {
	if pins := c.Base[part]; len(pins) > 0 {
		return string(part) + "-" + pins[0].SHA256
	}
	return string(part)
}

// FetchBase caches the pinned form of each part that is in use on this machine. A kernel is large,
// and is of no use to one who brings another or builds only containers.
func (c Cache) FetchBase(ctx context.Context) error {
	for part := range c.Base {
		if _, err := c.open(string(part)); err != nil {
			continue
		}
		if _, err := c.Get(ctx, part); err != nil {
			return err
		}
	}
	return nil
}

func (c Cache) fetchPinned(ctx context.Context, part Part) error {
	return c.locked(ctx, func(dir, work string) error {
		if _, err := c.open(c.folder(part)); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		pins, dest := c.Base[part], filepath.Join(dir, c.folder(part))
		unpinned, err := c.open(string(part))
		same := err == nil && unpinned.Pin().String() == pins[0].String()
		if same && unpinned.linkTo(filepath.Join(work, "linked"), dest) == nil {
			return nil
		}
		if slices.ContainsFunc(pins, func(pin Pin) bool { return !hasDeb(pin) }) {
			a, err := c.openApt(ctx, filepath.Join(dir, "apt"))
			if err != nil {
				return err
			}
			err = c.restore(ctx, a, work, slices.Clone(pins))
			if _, gone := errors.AsType[GoneError](err); gone {
				return fmt.Errorf("a pinned version is gone: %w.\nRun 'seinit add DIR --update' to pin today's "+
					"versions, or copy the cache from a machine that has built this tree", err)
			} else if err != nil {
				return err
			}
		}
		var debs []string
		for _, pin := range pins {
			path, _ := storePath(pin, ".deb") // the cache is there
			debs = append(debs, path)
		}
		return install(ctx, part, pins[0].Name+"_"+pins[0].Version, debs, work, dest)
	})
}

// linkTo gives the part a second folder, which takes no room.
func (f *Files) linkTo(work, dest string) error {
	for name := range f.Sums {
		to := filepath.Join(work, name)
		if err := os.MkdirAll(filepath.Dir(to), 0o755); err != nil {
			return err
		}
		if err := os.Link(filepath.Join(f.Dir, name), to); err != nil {
			return err
		}
	}
	if err := os.Link(filepath.Join(f.Dir, manifestName), filepath.Join(work, manifestName)); err != nil {
		return err
	}
	return os.Rename(work, dest)
}

// BaseOfImage returns the pinned kernel of the cache whose modules an image holds, unless the unpinned one will do.
// It calls read, for the image's bytes, only if there is a choice.
func (c Cache) BaseOfImage(read func() []byte) Base {
	dir, _ := c.dir() // without a cache there is no choice
	folders, _ := fs.Glob(os.DirFS(dir), string(Kernel)+"-*")
	unpinned, _ := c.open(string(Kernel))
	for _, folder := range folders {
		files, err := c.open(folder)
		if err != nil || unpinned != nil && unpinned.Pin().Name == files.Pin().Name {
			continue
		}
		pin := files.Pin()
		pin.SHA256 = strings.TrimPrefix(folder, string(Kernel)+"-")
		if bytes.Contains(read(), []byte("vermagic="+strings.TrimPrefix(pin.Name, "linux-image-")+" ")) {
			return Base{Kernel: {pin}}
		}
	}
	return nil
}
