// Package debian fetches Debian's kernel, busybox, mksh and other packages for a target,
// and keeps them in the user's cache.
package debian

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/tools"
)

// Part is one of the things that are fetched.
type Part string

// The parts.
const (
	Kernel  Part = "kernel"
	Busybox Part = "busybox"
	Shell   Part = "shell"
	Loader  Part = "loader"
)

// The files of a fetched loader: systemd-boot, and the stub that starts a kernel image.
const (
	LoaderProgram = "boot.efi"
	LoaderStub    = "stub.efi"
)

// The files of a fetched kernel. Busybox and the shell hold one file, named as the part is.
const (
	KernelImage   = "vmlinuz"
	KernelConfig  = "config"
	KernelModules = "modules"
)

const manifestName = "manifest.json"

// Cache is the user's store of fetched parts for one target. Any number of processes may share it.
type Cache struct {
	Arch     arch.Arch
	Progress io.Writer
	Base     Base // a part without pins is whichever version the cache has
}

// Files is a fetched part. Whatever is read from it is checked against the sum taken when it was unpacked.
type Files struct {
	Dir     string            `json:"-"`
	Package string            `json:"package"`
	Sums    map[string]uint32 `json:"crc32"`
	advice  string            // for when it is damaged
}

// ReadFile returns one file of the part.
func (f *Files) ReadFile(name string) ([]byte, error) {
	want, ok := f.Sums[name]
	if !ok {
		return nil, &fs.PathError{Op: "open", Path: filepath.Join(f.Dir, name), Err: fs.ErrNotExist}
	}
	data, err := os.ReadFile(filepath.Join(f.Dir, name))
	if err != nil {
		return nil, f.damaged(name, errors.Unwrap(err).Error())
	}
	if crc32.ChecksumIEEE(data) != want {
		return nil, f.damaged(name, "its checksum has changed")
	}
	return data, nil
}

func (f *Files) damaged(name, why string) error {
	return fmt.Errorf("the cached download %s is damaged (%s): %s", filepath.Join(f.Dir, name), why, f.advice)
}

// Pin names the package that the part came from.
func (f *Files) Pin() Pin {
	// A package's file is named NAME_VERSION_ARCH, with %3a for a colon.
	fields := strings.Split(strings.ReplaceAll(f.Package, "%3a", ":")+"_", "_")
	return Pin{Name: fields[0], Version: fields[1]}
}

func cacheRoot() (string, error) {
	base, err := os.UserCacheDir()
	if err != nil {
		return "", fmt.Errorf("there is no folder to keep downloads in: %w", err)
	}
	return filepath.Join(base, "seinit"), nil
}

func (c Cache) dir() (string, error) {
	root, err := cacheRoot()
	if err != nil {
		return "", err
	}
	suite, err := namedSuite()
	if suite != "" {
		// Otherwise naming a suite would change nothing once the cache is full.
		return filepath.Join(root, c.Arch.Name+"-"+suite), nil
	}
	return filepath.Join(root, c.Arch.Name), err
}

// Get returns a part, fetching it if the cache lacks it.
func (c Cache) Get(ctx context.Context, part Part) (*Files, error) {
	files, err := c.open(c.folder(part))
	if !errors.Is(err, fs.ErrNotExist) {
		return files, err
	}
	if len(c.Base[part]) > 0 {
		err = c.fetchPinned(ctx, part)
	} else {
		err = c.Fetch(ctx, false, part)
	}
	if err != nil {
		return nil, err
	}
	return c.open(c.folder(part))
}

func (c Cache) open(folder string) (*Files, error) {
	dir, err := c.dir()
	if err != nil {
		return nil, err
	}
	files := &Files{Dir: filepath.Join(dir, folder), advice: "run 'seinit fetch --refresh --arch " + c.Arch.Name + "'"}
	if !slices.Contains(Parts, Part(folder)) {
		files.advice = "delete " + files.Dir + ", and " + files.advice
	}
	text, err := os.ReadFile(filepath.Join(files.Dir, manifestName))
	if err != nil {
		return nil, err
	}
	if err := json.Unmarshal(text, files); err != nil || len(files.Sums) == 0 {
		return nil, files.damaged(manifestName, "it does not list the files")
	}
	return files, nil
}

// Fetch downloads those of the parts that the cache lacks, or with refresh all of them.
func (c Cache) Fetch(ctx context.Context, refresh bool, parts ...Part) error {
	return c.locked(ctx, func(dir, work string) (err error) {
		var source *apt
		for _, part := range parts {
			if _, err := c.open(string(part)); !refresh && !errors.Is(err, fs.ErrNotExist) {
				continue
			}
			if source == nil {
				source, err = c.openApt(ctx, filepath.Join(dir, "apt"))
				if err != nil {
					return fmt.Errorf("%w\n%s", err, supplyHint)
				}
			}
			scratch, dest := filepath.Join(work, string(part)), filepath.Join(dir, string(part))
			if err := c.installNewest(ctx, source, part, scratch, dest); err != nil {
				return fmt.Errorf("cannot fetch Debian's %s for %s: %w\n%s", part, c.Arch.Name, err, supplyHint)
			}
		}
		return nil
	})
}

// locked calls use with the target's folder, which no other seinit changes meanwhile, and an empty one to work in.
func (c Cache) locked(ctx context.Context, use func(dir, work string) error) error {
	dir, err := c.dir()
	if err != nil {
		return err
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return err
	}
	lock, err := c.lock(ctx, dir)
	if err != nil {
		return err
	}
	defer lock.Close()

	// The name is fixed so that the next fetch clears up after one that was killed.
	work := filepath.Join(dir, "partial")
	if err := os.RemoveAll(work); err != nil {
		return err
	}
	defer os.RemoveAll(work) //nolint:errcheck // the next fetch tries again
	if err := os.Mkdir(work, 0o755); err != nil {
		return err
	}
	return use(dir, work)
}

func (c Cache) lock(ctx context.Context, dir string) (*os.File, error) {
	f, err := os.Open(dir)
	if err != nil {
		return nil, err
	}
	for try := 0; ; try++ {
		err = unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			return f, nil
		} else if !errors.Is(err, unix.EWOULDBLOCK) {
			f.Close()
			return nil, fmt.Errorf("lock %s: %w", dir, err)
		}
		if try == 10 {
			fmt.Fprintf(c.Progress, "seinit: waiting for another seinit that is fetching into %s\n", dir)
		}
		select {
		case <-ctx.Done():
			f.Close()
			return nil, context.Cause(ctx)
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// install builds a part under work and then moves it to dest in one step, so readers need no lock.
func install(ctx context.Context, part Part, name string, debs []string, work, dest string) error {
	kept := filepath.Join(work, keptDir)
	if err := os.Mkdir(kept, 0o755); err != nil {
		return err
	}
	for _, deb := range debs {
		if _, err := tools.Output(ctx, nil, "dpkg-deb", "-x", deb, filepath.Join(work, unpackedDir)); err != nil {
			return err
		}
	}
	if err := keep(part, work); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	files := Files{Package: name, Sums: map[string]uint32{}}
	tree := os.DirFS(kept)
	err := fs.WalkDir(tree, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := fs.ReadFile(tree, path)
		files.Sums[path] = crc32.ChecksumIEEE(data)
		return err
	})
	if err != nil {
		return err
	}
	manifest, err := json.Marshal(files)
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(kept, manifestName), manifest, 0o644); err != nil {
		return err
	}
	if unix.Renameat2(unix.AT_FDCWD, kept, unix.AT_FDCWD, dest, unix.RENAME_EXCHANGE) == nil {
		return nil
	}
	if err := os.RemoveAll(dest); err != nil {
		return err
	}
	return os.Rename(kept, dest)
}

// The folders in which a part is put together.
const unpackedDir, keptDir = "unpacked", "kept"

// keep moves the files that matter out of an unpacked package. No link of the package leads it out of work.
func keep(part Part, work string) error {
	root, err := os.OpenRoot(work)
	if err != nil {
		return err
	}
	defer root.Close()
	// Later releases of Debian have moved /bin and /lib into /usr.
	wanted := map[Part]map[string][]string{
		Kernel: {
			KernelImage:   {"boot/vmlinuz-*", "usr/lib/modules/*/vmlinuz"},
			KernelConfig:  {"boot/config-*", "usr/lib/modules/*/config"},
			KernelModules: {"lib/modules/*", "usr/lib/modules/*"},
		},
		Busybox: {string(Busybox): {"bin/busybox", "usr/bin/busybox"}},
		Shell:   {string(Shell): {"usr/lib/*-musl*/bin/mksh", "usr/lib/klibc/bin/mksh"}},
		Loader: {
			LoaderProgram: {"usr/lib/systemd/boot/efi/systemd-boot*64.efi"},
			LoaderStub:    {"usr/lib/systemd/boot/efi/linux*64.efi.stub"},
		},
	}[part]
	for _, name := range []string{KernelImage, KernelConfig, KernelModules, LoaderProgram, LoaderStub, string(part)} {
		patterns, ok := wanted[name]
		if !ok {
			continue
		}
		var found []string
		for _, pattern := range patterns {
			matches, _ := fs.Glob(root.FS(), unpackedDir+"/"+pattern) // the patterns are well formed
			found = append(found, matches...)
		}
		if len(found) == 0 {
			return fmt.Errorf("the package has no %s", patterns[0])
		}
		if err := root.Rename(found[0], filepath.Join(keptDir, name)); err != nil {
			return err
		}
	}
	return nil
}
