package uefi

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/sys/bounded"
)

// osRelease is the same in every kernel image, so that the boot loader orders them by name alone.
const osRelease = "ID=seinit\nNAME=seinit\n"

// maxCmdline is what the kernels of both targets take.
const maxCmdline = 2047

// Options says what goes with a root.
type Options struct {
	System image.Options
	Kernel *kernel.Kernel
	Append string // more of the command line
	Keys   *keys.Release
}

// System is one release, as a disk or an update holds it.
type System struct {
	Slot   []byte // the root, and then its hashes
	Kernel []byte // signed, with the initramfs and the command line
	Verity bootdisk.Verity

	options Options
	loader  *debian.Files
}

// Build makes the slot and the kernel image of a root.
func Build(ctx context.Context, root *image.Image, o Options) (*System, error) {
	cache, err := o.System.Cache()
	if err != nil {
		return nil, err
	}
	s := &System{options: o}
	s.loader, err = cache.Get(ctx, debian.Loader)
	if err != nil {
		return nil, err
	}
	work, err := newWorkdir()
	if err != nil {
		return nil, err
	}
	defer work.remove()
	if err := s.buildSlot(ctx, work, root); err != nil {
		return nil, err
	}
	return s, s.buildKernel(ctx, work)
}

// Pin names the package that the stub and the boot loader come from.
func (s *System) Pin() debian.Pin { return s.loader.Pin() }

func (s *System) buildSlot(ctx context.Context, work workdir, root *image.Image) error {
	var filesystem bytes.Buffer
	if err := root.WriteExt4(ctx, &filesystem); err != nil {
		return err
	}
	if err := work.write("root", filesystem.Bytes()); err != nil {
		return err
	}
	block := strconv.Itoa(bootdisk.BlockSize)
	err := work.run(ctx, "veritysetup", "format", "--no-superblock", "--format=1", "--hash=sha256", "--salt=-",
		"--data-block-size="+block, "--hash-block-size="+block, "--root-hash-file=top", "root", "hashes")
	if err != nil {
		return err
	}
	hashes, hashesErr := os.ReadFile(work.path("hashes"))
	top, topErr := os.ReadFile(work.path("top"))
	if err := cmp.Or(hashesErr, topErr); err != nil {
		return err
	}
	s.Verity.Blocks = int64(filesystem.Len() / bootdisk.BlockSize)
	s.Slot = append(filesystem.Bytes(), hashes...)
	sum, err := hex.DecodeString(strings.TrimSpace(string(top)))
	if err != nil || copy(s.Verity.Root[:], sum) != len(s.Verity.Root) {
		return fmt.Errorf("veritysetup gave %q as the root's hash", top)
	}
	return nil
}

func (s *System) buildKernel(ctx context.Context, work workdir) error {
	cmdline, cmdlineErr := s.cmdline()
	linux, linuxErr := readKernel(s.options.Kernel.Path)
	stub, stubErr := s.loader.ReadFile(debian.LoaderStub)
	if err := cmp.Or(cmdlineErr, linuxErr, stubErr); err != nil {
		return err
	}
	firstStage, err := image.DiskLoader(ctx, s.options.System)
	if err != nil {
		return err
	}
	var initramfs bytes.Buffer
	if err := firstStage.WriteInitramfs(&initramfs); err != nil {
		return err
	}
	joined, err := addSections(stub, []section{
		{".osrel", []byte(osRelease)}, {".cmdline", []byte(cmdline)}, {".initrd", initramfs.Bytes()}, {".linux", linux},
	})
	if err != nil {
		return fmt.Errorf("the stub of %s: %w", s.Pin(), err)
	}
	s.Kernel, err = s.sign(ctx, work, joined)
	return err
}

func (s *System) cmdline() (string, error) {
	o := s.options
	// A kernel that stops must start again, for the boot loader to try the other slot.
	// With "gpt" it reads the backup of a partition table that a power cut has torn.
	args := append(kernel.Arguments(o.System.Arch), "gpt", "panic=5", "oops=panic", "softlockup_panic=1",
		bootdisk.VerityKey+"="+s.Verity.String())
	if o.System.Variant == image.Debug {
		args = append(args, "cryptomgr.notests") // they are slow under emulation
	}
	line := strings.TrimSpace(strings.Join(append(args, o.Append), " "))
	if len(line) > maxCmdline {
		return "", fmt.Errorf("--append makes the kernel command line %d bytes long, and the limit is %d",
			len(line), maxCmdline)
	}
	return line, nil
}

// readKernel returns a kernel as the firmware can start it.
func readKernel(path string) ([]byte, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if packed, err := gzip.NewReader(bytes.NewReader(data)); err == nil {
		data, err = bounded.ReadAll(packed, image.MaxBytes, path+": the kernel")
		if err != nil {
			return nil, err
		}
	}
	if !bytes.HasPrefix(data, []byte("MZ")) {
		return nil, errors.New(path + " is no UEFI program: a disk needs a bzImage or Image with CONFIG_EFI_STUB")
	}
	return data, nil
}

// sign uses osslsigncode, because sbsign puts the present time into each signature.
func (s *System) sign(ctx context.Context, work workdir, program []byte) ([]byte, error) {
	key, err := filepath.Abs(s.options.Keys.SecureBoot)
	if err := cmp.Or(err, work.write("unsigned", program)); err != nil {
		return nil, err
	}
	_, err = tools.Output(ctx, work.prepare, "osslsigncode", "sign", "-h", "sha256", "-time", "315532800",
		"-certs", key+keys.CertificateSuffix, "-key", key+keys.PrivateSuffix, "-in", "unsigned", "-out", "signed")
	if err != nil {
		return nil, err
	}
	return os.ReadFile(work.path("signed"))
}
