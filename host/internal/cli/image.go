package cli

import (
	"cmp"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/check"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/uefi"
)

var imageFormats = []string{"initramfs", "ext4", "oci", "disk", "update", "policy-update"}

type imageFlags struct {
	system                                          systemFlags
	format, output, variant, tag, kernel, moduleDir string
	release                                         releaseFlags
	json                                            bool
}

func init() {
	var i imageFlags
	cmd := &cobra.Command{
		Use:   "image [DIR] --format FORMAT -o FILE",
		Short: "Build an image to ship",
		Long: `Build an image of the system in DIR, or of the default system. It needs no root, and the
same input gives the same bytes. It lists the packages that the image holds, as NAME<TAB>VERSION.

  initramfs      a cpio archive for the kernel to unpack; compressed if FILE ends in .gz
  ext4           a read-only root filesystem with its labels in place
  oci            an archive for 'podman load' or 'docker load'
  disk           a signed disk that boots by UEFI, with two verified slots and /data
  update         a signed system for such a disk's 'update apply', as release N
  policy-update  a signed policy and its context files, for the running release N

The user variant has no console shell, no link to the host and no unconfined or
permissive domain, and always enforces. The debug variant is what 'seinit boot' builds.

All formats but oci hold the modules that Debian's kernel needs for virtio and ext4.
With --kernel or --modules they hold those of your kernel.`,
		Example: `  seinit image mysystem --format ext4 --arch arm64 -o root.img
  seinit boot --image root.img --arch arm64 --console
  seinit image mysystem --format oci -o system.tar && podman load -i system.tar`,
		Args: cobra.MaximumNArgs(1),
		RunE: i.run,
	}
	i.system.define(cmd)
	i.release.define(cmd)
	f := cmd.Flags()
	f.StringVar(&i.format, "format", "", "the `FORMAT`: "+strings.Join(imageFormats, ", "))
	f.StringVarP(&i.output, "output", "o", "", "the `FILE` to write")
	f.StringVar(&i.variant, "variant", string(image.User), "the `VARIANT`: user or debug")
	f.StringVar(&i.tag, "tag", "localhost/seinit:latest", "the `NAME:TAG` of an OCI image")
	f.StringVar(&i.kernel, "kernel", "", "build for the kernel in `FILE` instead of Debian's")
	f.StringVar(&i.moduleDir, "modules", "", "take modules from the lib/modules/VERSION folder `DIR`")
	f.BoolVar(&i.json, "json", false, "list the packages as JSON")
	completeWith(cmd, "format", imageFormats...)
	completeWith(cmd, "variant", string(image.User), string(image.Debug))
	cobra.CheckErr(errors.Join(cmd.MarkFlagRequired("format"), cmd.MarkFlagRequired("output")))
	rootCmd.AddCommand(cmd)
}

func (i *imageFlags) checkValues(cmd *cobra.Command) error {
	switch variant := image.Variant(i.variant); {
	case !slices.Contains(imageFormats, i.format):
		return usagef("--format %s: choose from %s", i.format, strings.Join(imageFormats, ", "))
	case variant != image.User && variant != image.Debug:
		return usagef("--variant %s: choose user or debug", variant)
	case i.output == "":
		return usagef("--output needs a file name")
	case i.format != "oci":
		return refuseWith(cmd, "--format "+i.format, "tag")
	case !regexp.MustCompile(`^([\w.-]+(:\d+)?/)?[a-z0-9][a-z0-9._/-]*:\w[\w.-]*$`).MatchString(i.tag):
		return usagef("--tag %s: expected a name in lower case and a tag, such as localhost/mysystem:1.0", i.tag)
	}
	return refuseWith(cmd, "--format oci", "kernel", "modules", "module", "extra-module")
}

func (i *imageFlags) run(cmd *cobra.Command, args []string) error {
	ctx := cmd.Context()
	o, err := i.system.options(cmd, args, image.Variant(i.variant))
	if err := cmp.Or(err, i.checkValues(cmd), i.checkRelease(cmd, o.Arch)); err != nil {
		return err
	}
	o.Exclude = []string{i.output}
	if isStdout(i.output) {
		cmd.SetOut(cmd.ErrOrStderr())
	}
	var forKernel *kernel.Kernel
	if i.format != "oci" {
		forKernel, err = i.chooseModules(ctx, &o)
		if err != nil {
			return err
		}
	}
	if i.hasKernel() {
		if err := addDiskDrivers(&o, forKernel); err != nil {
			return err
		}
	}
	im, err := check.Build(ctx, o, check.Options{
		Container: i.format == "oci", Cmdline: strings.Join(i.release.append, " "), Warnings: o.Progress,
	})
	if err == nil && o.Variant == image.User {
		err = im.VerifyUserPolicy()
		if err == nil && i.format != "oci" { // a runtime starts what the archive names
			err = im.VerifyInitPaths()
		}
	}
	if err != nil {
		return err
	}
	release, err := i.prepareRelease(cmd, im, uefi.Options{System: o, Kernel: forKernel})
	if err != nil {
		return err
	}
	if err := i.addUpdater(release); err != nil {
		return err
	}
	im.Module.Announce(o.Progress, "the policy")
	err = image.Save(i.output, func(w io.Writer) error {
		switch {
		case i.format == "disk":
			return release.writeDisk(ctx, w, i.release.slotMiB)
		case i.format == "update":
			return release.writeUpdate(ctx, w)
		case i.format == "policy-update":
			return release.writePolicyUpdate(w)
		case i.format == "ext4":
			return im.WriteExt4(ctx, w)
		case i.format == "oci":
			return im.WriteOCI(w, o.Arch, i.tag)
		case strings.HasSuffix(i.output, ".gz"):
			packed := gzip.NewWriter(w)
			return errors.Join(im.WriteInitramfs(packed), packed.Close())
		}
		return im.WriteInitramfs(w)
	})
	if err != nil {
		return err
	}
	fmt.Fprintf(cmd.ErrOrStderr(), "seinit: wrote %s: %s variant for %s, %.1f MiB of files\n",
		i.output, o.Variant, o.Arch.Name, float64(im.Size())/(1<<20))
	switch i.format {
	case "initramfs", "ext4":
		i.sayHowToBoot(cmd.ErrOrStderr(), o.Arch, forKernel)
	case "disk":
		release.sayHowToEnrol(cmd.ErrOrStderr())
	}
	return i.list(cmd, o, im)
}

// list prints where the image's programs come from.
func (i *imageFlags) list(cmd *cobra.Command, o image.Options, im *image.Image) error {
	held := append([]debian.Pin{{Name: "seinit", Version: version}}, im.Parts...)
	if i.format != "oci" && i.kernel == "" && i.moduleDir == "" {
		cache, err := o.Cache()
		if err != nil {
			return err
		}
		modules, err := cache.Get(cmd.Context(), debian.Kernel)
		if err != nil {
			return err
		}
		held = append(held, modules.Pin())
	}
	for _, p := range im.Packages {
		held = append(held, p.Pin)
	}
	slices.SortStableFunc(held, func(a, b debian.Pin) int { return cmp.Compare(a.Name, b.Name) })
	if i.json {
		return printJSON(cmd, held)
	}
	var text strings.Builder
	for _, pin := range held {
		fmt.Fprintf(&text, "%s\t%s\n", pin.Name, pin.Version)
	}
	_, err := io.WriteString(cmd.OutOrStdout(), text.String())
	return err
}

func isStdout(name string) bool {
	file, _ := os.Stat(name) // nil is the same as no file
	stdout, _ := os.Stdout.Stat()
	return os.SameFile(file, stdout)
}

// sayHowToBoot prints a whole kernel command line. k is nil if only the kernel's modules are known.
func (i *imageFlags) sayHowToBoot(w io.Writer, a arch.Arch, k *kernel.Kernel) {
	name, device, direct := "the kernel of those modules", "/dev/vdb", false
	if k != nil {
		name = "the kernel " + k.Path
		device, direct = k.RootDevice()
	}
	place, args := "as the initrd", append(kernel.Arguments(a), "panic=10")
	if i.format == "ext4" {
		place, args = "on the disk "+device, append(args, kernel.RootArguments(device)...)
	}
	fmt.Fprintf(w, "seinit: boot it %s, with %s and the command line\n  %s\n", place, name, strings.Join(args, " "))
	if i.format == "ext4" && !direct {
		fmt.Fprintln(w, "seinit: unless ext4 and the disk's driver are built into that kernel, an initramfs must "+
			"mount the disk; 'seinit boot --image' supplies one, and --format initramfs needs none")
	}
}

// chooseModules returns the kernel that they belong to, if that is known.
func (i *imageFlags) chooseModules(ctx context.Context, o *image.Options) (*kernel.Kernel, error) {
	o.Drivers = []kernel.Driver{kernel.Bus(o.Arch), kernel.Disk, kernel.Ext4}
	if o.Variant == image.Debug {
		o.Drivers = append(o.Drivers, kernel.HostLink)
	}
	cache, err := o.Cache()
	if err != nil {
		return nil, err
	}
	var k *kernel.Kernel
	switch {
	case i.kernel != "":
		k, err = kernel.Open(i.kernel, i.moduleDir, o.Arch)
	case i.moduleDir != "":
		o.Modules, err = kernel.OpenModules(i.moduleDir)
		return nil, err
	default:
		k, err = kernel.FromDebian(ctx, cache)
	}
	if err != nil {
		return nil, err
	}
	if err := k.Lacks(kernel.SELinux); err != nil {
		fmt.Fprintln(o.Progress, "seinit: warning:", err)
	}
	o.Modules = k.Modules
	return k, nil
}
