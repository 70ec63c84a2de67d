package cli

import (
	"context"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/host/internal/uefi"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
)

// maxSlotMiB is far above any root that an image can have.
const maxSlotMiB = 64 << 10

// releaseFlags are those of the formats that are signed.
type releaseFlags struct {
	number  uint64
	slotMiB int64
	append  []string
}

// release is an image that knows its number and its keys.
type release struct {
	image    *image.Image
	identity bootdisk.Identity
	uefi.Options
}

func (r *releaseFlags) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.Uint64Var(&r.number, "release", 1, "the number `N` of this release; an update must have a higher one")
	f.Int64Var(&r.slotMiB, "slot-size", 0, "give each of a disk's slots this many `MIB` (default: room to double)")
	f.StringArrayVar(&r.append, "append", nil, "add `ARGS` to the signed kernel command line (repeatable)")
}

// hasKernel reports whether the format holds a signed kernel image.
func (i *imageFlags) hasKernel() bool { return i.format == "disk" || i.format == "update" }

// isUpdate reports whether the format is for a system that exists already.
func (i *imageFlags) isUpdate() bool { return i.format == "update" || i.format == "policy-update" }

func (i *imageFlags) isSigned() bool { return i.hasKernel() || i.isUpdate() }

func (i *imageFlags) checkRelease(cmd *cobra.Command, a arch.Arch) error {
	isControl := func(r rune) bool { return r < ' ' || r > '~' }
	switch r := i.release; {
	case i.format != "disk" && cmd.Flags().Changed("slot-size"):
		return refuseWith(cmd, "--format "+i.format, "slot-size")
	case i.isUpdate() && !cmd.Flags().Changed("release"):
		return usagef("--format %s needs --release N", i.format)
	case r.number > math.MaxInt64:
		return usagef("--release %d: the limit is %d", r.number, math.MaxInt64)
	case !i.hasKernel():
		return refuseWith(cmd, "--format "+i.format, "append")
	case r.slotMiB < 0 || r.slotMiB > maxSlotMiB:
		return usagef("--slot-size %d: expected at most %d MiB", r.slotMiB, maxSlotMiB)
	case slices.ContainsFunc(r.append, func(args string) bool { return strings.ContainsFunc(args, isControl) }):
		return usagef("--append takes only printable ASCII")
	case i.moduleDir != "" && i.kernel == "":
		return usagef("--format %s holds a kernel, so --modules needs the --kernel that they belong to", i.format)
	}
	if err := uefi.Check(a); err != nil {
		return usageError{err}
	}
	return nil
}

// espDrivers are what mounts the ESP. FAT asks for the character sets that the kernel was built to prefer.
var espDrivers = []kernel.Driver{
	{Option: "CONFIG_VFAT_FS", Module: "vfat", For: "updates"},
	{Module: "nls_cp437"}, {Module: "nls_ascii"}, {Module: "nls_iso8859_1"},
}

// addDiskDrivers gives the root what updates need, and refuses a kernel that cannot boot a disk.
func addDiskDrivers(o *image.Options, k *kernel.Kernel) error {
	for _, driver := range slices.Concat(kernel.VerifiedRoot, espDrivers[:1]) {
		if err := k.Lacks(driver); err != nil {
			return err
		}
	}
	o.Drivers = append(o.Drivers, espDrivers...)
	if o.Modules == nil {
		return nil
	}
	// ueventd loads this one if there is such a card.
	if _, err := o.Modules.Resolve(kernel.Network.Module); err == nil {
		o.Extra = append(o.Extra, kernel.Network.Module)
	}
	return nil
}

// prepareRelease numbers the image, if its format or its tree asks for that. Otherwise it returns nil.
func (i *imageFlags) prepareRelease(cmd *cobra.Command, im *image.Image, o uefi.Options) (*release, error) {
	if _, asked := im.Open(layout.SignedOverrides); !asked && !i.isSigned() {
		// Init would take a numbered image for a disk's root, and demand signatures.
		return nil, refuseWith(cmd, "--format "+i.format+" of a tree without "+layout.SignedOverrides, "release")
	}
	dir, err := keys.DirOfSystem(o.System.Tree)
	if err != nil {
		return nil, err
	}
	if !i.isUpdate() {
		if err := keys.EnsureRelease(dir); err != nil {
			return nil, err
		}
	}
	o.Keys, err = keys.LoadRelease(dir)
	if err != nil {
		return nil, err
	}
	o.Append = strings.Join(i.release.append, " ")
	identity, err := im.MarkRelease(i.release.number, o.System.Arch, o.Keys)
	return &release{im, identity, o}, err
}

// build makes the release's slot and kernel image.
func (r *release) build(ctx context.Context) (*uefi.System, error) {
	system, err := uefi.Build(ctx, r.image, r.Options)
	if err == nil {
		r.image.Parts = append(r.image.Parts, system.Pin())
	}
	return system, err
}

func (r *release) writeDisk(ctx context.Context, w io.Writer, slotMiB int64) error {
	system, err := r.build(ctx)
	if err != nil {
		return err
	}
	return system.WriteDisk(ctx, w, slotMiB)
}

func (r *release) sayHowToEnrol(w io.Writer) {
	fmt.Fprintf(w, `seinit: it is release %d of %s, and boots by UEFI, with Secure Boot on or off
seinit: to enrol its key, open the firmware's Secure Boot setup, delete the keys there, and add
  %s from the disk's first partition to db, KEK and last PK. In PEM it is
  %s
seinit: keep the private keys beside that file: no update can be made without them
`, r.identity.Release, r.identity.Product, uefi.CertificateFile, r.Keys.SecureBoot+keys.CertificateSuffix)
}
