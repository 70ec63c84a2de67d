package image

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/adb"
)

// Variant says whether an image is for development or for shipping.
type Variant string

// The variants.
const (
	Debug Variant = "debug"
	User  Variant = "user"
)

// Addition is a file or folder of the host to put into an image.
type Addition struct{ Source, Dest string }

// Options says what goes into an image.
type Options struct {
	Tree    string // a system tree; empty for the default system
	Arch    arch.Arch
	Variant Variant
	Policy  policy.Input // in any form; by default, the tree's source
	Add     []Addition
	ADBKey  string   // to list beside the tree's own keys, if any
	Exclude []string // files that are no part of the system even if they lie in its tree, such as the output

	Busybox, Shell string // static programs; empty for Debian's

	Modules *kernel.Modules // nil for an image without modules
	Drivers []kernel.Driver // loaded by the first stage, where they are modules
	Load    []string        // more modules for the first stage
	Extra   []string        // modules to leave for insmod and ueventd

	NoPolicy bool      // leave the policy out, to check a system whose policy does not build
	DryKeys  bool      // make no keys, for an image that is only checked
	NoCheck  bool      // for package check, which wraps Build
	Progress io.Writer // gets downloads and warnings
}

// Build assembles a system.
func Build(ctx context.Context, o Options) (*Image, error) {
	if o.Tree != "" {
		if err := tree.Check(o.Tree); err != nil {
			return nil, err
		}
	}
	im := New()
	for _, name := range o.Exclude {
		if info, err := os.Stat(name); err == nil {
			im.exclude = append(im.exclude, info)
		}
	}
	var compiling errgroup.Group
	if !o.NoPolicy {
		compiling.Go(func() error { return im.loadPolicy(ctx, o) })
	}
	err := im.addFiles(ctx, o)
	if err := cmp.Or(err, compiling.Wait()); err != nil {
		return nil, err
	}
	if err := im.addPolicy(); err != nil {
		return nil, err
	}
	for _, a := range o.Add {
		if err := im.addAddition(a); err != nil {
			return nil, fmt.Errorf("--add: %w", err)
		}
	}
	if err := cmp.Or(im.addInitPaths(), im.addUnixFiles(), im.addAccounts(o.Tree), im.listADBKey(o)); err != nil {
		return nil, err
	}
	if err := im.fitForeignPolicy(ctx, o.Variant); err != nil {
		return nil, err
	}
	if err := im.addModules(o, kernel.PowerButton...); err != nil {
		return nil, err
	}
	if err := im.applyFSConfig(o); err != nil {
		return nil, err
	}
	im.warnOfModes()
	im.Warnings = append(im.Warnings, im.verifyPrograms(o.Arch)...)
	return im, nil
}

func (im *Image) addFiles(ctx context.Context, o Options) error {
	for _, dir := range []string{"/proc", "/sys", "/data", "/mnt", "/system/etc/init", layout.Bin} {
		if err := im.Mkdir(dir); err != nil {
			return err
		}
	}
	if err := im.put("/tmp", &entry{mode: unix.S_IFDIR | unix.S_ISVTX | 0o777}); err != nil {
		return err
	}
	if err := errors.Join(im.symlink("/bin", "system/bin"), im.symlink("/etc", "system/etc")); err != nil {
		return err
	}
	if err := im.addPackages(ctx, o); err != nil {
		return err
	}
	if err := im.addPrograms(ctx, o); err != nil {
		return err
	}
	if err := im.addTree(o); err != nil {
		return err
	}
	return im.WriteFile(layout.Variant, []byte(o.Variant+"\n"), false)
}

func (im *Image) listADBKey(o Options) error {
	if o.ADBKey == "" {
		return nil
	}
	listed, _ := im.Open("/" + adb.KeysFile)
	keys := strings.TrimSpace(string(listed.Data) + "\n" + o.ADBKey)
	return im.WriteFile("/"+adb.KeysFile, []byte(keys+"\n"), false)
}

// addAddition puts a file inside its destination if that is a folder, as cp does.
// A folder is laid over its destination.
func (im *Image) addAddition(a Addition) error {
	info, err := os.Stat(a.Source)
	if err != nil {
		return err
	}
	if !info.IsDir() && (strings.HasSuffix(a.Dest, "/") || im.lookup(a.Dest).is(unix.S_IFDIR)) {
		a.Dest = path.Join(a.Dest, filepath.Base(a.Source))
	}
	return im.add(a.Source, a.Dest)
}
