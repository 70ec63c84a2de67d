package debian

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/internal/sys/durable"
)

// maxUnpacked bounds each of the two archives of a package.
const maxUnpacked = 1 << 30

// Deb is a package with its two tar archives uncompressed.
type Deb struct {
	Pin
	Control, Data []byte
}

// GoneError lists the pinned packages that neither the cache nor the archive has.
type GoneError []Pin

func (gone GoneError) Error() string {
	names := make([]string, len(gone))
	for i, pin := range gone {
		names[i] = pin.String()
	}
	return "neither the cache nor the archive has " + strings.Join(names, ", ") + " with the pinned hash"
}

// storePath names a file of the cache by the package's hash alone, so all targets and releases share the folder.
func storePath(pin Pin, suffix string) (string, error) {
	root, err := cacheRoot()
	return filepath.Join(root, "packages", pin.SHA256+suffix), err
}

// Load returns the pinned packages. It downloads those that the cache lacks or holds damaged.
func (c Cache) Load(ctx context.Context, pins []Pin) ([]Deb, error) {
	debs := make([]Deb, len(pins))
	missing, err := loadCached(ctx, pins, debs)
	if err != nil || len(missing) == 0 {
		return debs, err
	}
	if err := c.withApt(ctx, func(a *apt, work string) error { return c.restore(ctx, a, work, missing) }); err != nil {
		return nil, err
	}
	missing, err = loadCached(ctx, pins, debs)
	if len(missing) > 0 {
		err = fmt.Errorf("%s has gone from the cache since it was downloaded", missing[0])
	}
	return debs, err
}

// loadCached fills the empty places of debs as far as it can, and returns the pins of those that stay empty.
func loadCached(ctx context.Context, pins []Pin, debs []Deb) (missing []Pin, err error) {
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, pin := range pins {
		group.Go(func() (err error) {
			if debs[i].Pin != pin {
				debs[i] = readUnpacked(pin)
			}
			if debs[i].Pin != pin && hasDeb(pin) {
				debs[i], err = unpack(ctx, pin)
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, pin := range pins {
		if debs[i].Pin != pin {
			missing = append(missing, pin)
		}
	}
	return missing, nil
}

// header is the first line of a package's unpacked copy. The two archives follow it.
func (d Deb) header() string {
	sum := crc32.Update(crc32.ChecksumIEEE(d.Control), crc32.IEEETable, d.Data)
	return fmt.Sprintf("seinit-deb 1 %d %s %08x\n", len(d.Control), d.SHA256, sum)
}

// readUnpacked returns the zero Deb unless the cache has a whole unpacked copy.
func readUnpacked(pin Pin) Deb {
	path, _ := storePath(pin, ".tar") // without a cache there is no such file
	data, _ := os.ReadFile(path)
	line, archives, _ := bytes.Cut(data, []byte("\n"))
	var size uint
	if _, err := fmt.Sscanf(string(line), "seinit-deb 1 %d", &size); err != nil || size > uint(len(archives)) {
		return Deb{}
	}
	deb := Deb{pin, archives[:size], archives[size:]}
	if deb.header() != string(line)+"\n" {
		return Deb{}
	}
	return deb
}

// unpack leaves an unpacked copy in the cache, since decompressing takes longer than all the rest of a build.
func unpack(ctx context.Context, pin Pin) (Deb, error) {
	path, err := storePath(pin, "")
	if err != nil {
		return Deb{}, err
	}
	extract := func(part string) ([]byte, error) {
		out := bounded.Buffer{Limit: maxUnpacked}
		_, err := tools.Output(ctx, func(cmd *exec.Cmd) { cmd.Stdout = &out }, "dpkg-deb", part, path+".deb")
		if out.Overflowed {
			err = fmt.Errorf("it holds more than the limit of %d MiB", maxUnpacked>>20)
		}
		return out.Bytes(), err
	}
	control, controlErr := extract("--ctrl-tarfile")
	data, dataErr := extract("--fsys-tarfile")
	if err := errors.Join(controlErr, dataErr); err != nil {
		return Deb{}, fmt.Errorf("cannot unpack %s: %w", pin, err)
	}
	deb := Deb{pin, control, data}
	// A cache that cannot be written costs only time.
	if f, err := durable.Create(path+".tar", 0o644); err == nil {
		defer f.Discard()
		whole := io.MultiReader(strings.NewReader(deb.header()), bytes.NewReader(control), bytes.NewReader(data))
		if _, err := io.Copy(f, whole); err == nil {
			_ = f.Commit()
		}
	}
	return deb, nil
}

// hasDeb reports whether the cache has the package itself, undamaged.
func hasDeb(pin Pin) bool {
	path, _ := storePath(pin, ".deb") // without a cache there is no such file
	sum, err := hashFile(path)
	return err == nil && sum == pin.SHA256
}

func hashFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	sum := sha256.New()
	_, err = io.Copy(sum, f)
	return hex.EncodeToString(sum.Sum(nil)), err
}

// restore downloads packages that were pinned some time ago.
func (c Cache) restore(ctx context.Context, a *apt, work string, pins []Pin) error {
	pins = slices.DeleteFunc(pins, hasDeb) // another seinit may have fetched them meanwhile
	offered, err := a.offered(ctx, work, pins)
	if err != nil {
		return err
	}
	gone := slices.DeleteFunc(slices.Clone(pins), func(pin Pin) bool { return slices.Contains(offered, pin) })
	switch {
	case len(gone) == 0:
		return c.downloadPins(ctx, a, work, pins)
	case a.updateErr != nil:
		return fmt.Errorf("%s is not in the cache, and the archive cannot be read: %w", gone[0], a.updateErr)
	}
	return GoneError(gone)
}

func (c Cache) downloadPins(ctx context.Context, a *apt, work string, pins []Pin) error {
	if len(pins) == 0 {
		return nil
	}
	args := []string{"download"}
	for _, pin := range pins {
		args = append(args, pin.Name+"="+pin.Version)
	}
	fmt.Fprintf(c.Progress, "seinit: fetching packages for %s: %d\n", c.Arch.Name, len(pins))
	if _, err := a.run(ctx, work, "apt-get", args...); err != nil {
		return fmt.Errorf("cannot download the packages that the cache lacks: %w", err)
	}
	for _, pin := range pins {
		if err := store(pin, work); err != nil {
			return fmt.Errorf("%s: %w", pin, err)
		}
	}
	return nil
}

// store moves a download into the cache, if it is what was pinned.
func store(pin Pin, work string) error {
	files, _ := fs.Glob(os.DirFS(work), pin.Name+"_*.deb") // a package's name holds nothing special to a pattern
	if len(files) != 1 {
		return fmt.Errorf("apt-get download left %d packages", len(files))
	}
	download := filepath.Join(work, files[0])
	sum, err := hashFile(download)
	if err != nil {
		return err
	} else if sum != pin.SHA256 {
		return fmt.Errorf("the download has the SHA-256 %s, but %s is pinned", sum, pin.SHA256)
	}
	dest, err := storePath(pin, ".deb")
	if err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(dest), 0o755); err != nil {
		return err
	}
	return os.Rename(download, dest)
}
