package boot

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"

	"github.com/seinit/seinit/host/internal/disk"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/qemu"
	"github.com/seinit/seinit/internal/config/layout"
)

// maxCmdline is how long a command line may be on arm, less room for what QEMU and the kernel add.
// The other targets take twice as much.
const maxCmdline = 1000

// baseMiB is the memory of a machine whose system takes none.
const baseMiB = 512

func (s *system) startQEMU(ctx context.Context) error {
	if s.isDisk {
		if err := s.adoptArch(ctx); err != nil {
			return err
		}
	}
	a := s.System.Arch
	if _, err := qemu.Program(a); err != nil {
		return err
	}
	config := qemu.Config{
		Arch: a, CPUs: cmp.Or(s.CPUs, 1), Network: s.Network, Forwards: s.Forwards, Extra: s.QEMUArgs,
		Reboots: s.Script == nil, Console: s.console, Input: s.keyboard,
	}
	if s.Accel != "tcg" {
		err := qemu.CheckKVM(a)
		if err != nil && s.Accel == "kvm" {
			return fmt.Errorf("KVM cannot be used: %w; --accel tcg emulates", err)
		}
		config.KVM = err == nil
	}
	attach := s.attachKernel
	if s.isDisk {
		attach = s.attachDisk
	}
	if err := attach(ctx, &config); err != nil {
		return err
	}
	if err := s.openLog(); err != nil {
		return err
	}
	var err error
	s.machine, err = qemu.Start(config)
	return err
}

// attachKernel gives the machine a kernel to start directly, the system, and a disk for /data.
func (s *system) attachKernel(ctx context.Context, config *qemu.Config) error {
	k, err := s.openKernel(ctx)
	if err != nil {
		return err
	}
	config.Kernel = k.Path

	var rootArgs []string
	var size int64
	if s.Image != "" {
		rootArgs, size, err = s.attachImage(ctx, k, config)
		s.dhcp = s.Network && hasNetworkd(s.imagePolicy(ctx))
	} else {
		var im *image.Image
		im, err = s.build(ctx)
		if err == nil {
			policy, _ := im.Open("/" + layout.Policy)
			size, s.dhcp = im.Size(), s.Network && hasNetworkd(policy.Data)
			config.Initramfs, err = s.initramfs(im)
		}
	}
	if err != nil {
		return err
	}
	// The archive and its files are both in memory for a moment, and the files may take only half of it.
	const stepMiB = 64
	sizeMiB := int(size>>20) / stepMiB * stepMiB
	config.MemoryMiB = cmp.Or(s.MemoryMiB, baseMiB+3*sizeMiB)
	config.Cmdline, err = s.cmdline(rootArgs)
	if err != nil {
		return err
	}
	if s.Data == "" {
		config.Data, err = s.keep(disk.Scratch(ctx))
	} else {
		config.Data, err = s.keep(disk.Open(ctx, s.Data))
	}
	return err
}

func (s *system) initramfs(im *image.Image) (*os.File, error) {
	f, err := s.keep(disk.Memory("initramfs"))
	if err != nil {
		return nil, err
	}
	return f, im.WriteInitramfs(f)
}

// openKernel also sets the modules of the image, and refuses a kernel that is known to be of no use.
func (s *system) openKernel(ctx context.Context) (*kernel.Kernel, error) {
	a := s.System.Arch
	var k *kernel.Kernel
	var err error
	if s.Kernel != "" {
		k, err = kernel.Open(s.Kernel, s.ModuleDir, a)
	} else {
		k, err = s.debianKernel(ctx)
	}
	if err != nil {
		return nil, err
	}
	needed := []kernel.Driver{kernel.Bus(a), kernel.Disk, kernel.Ext4, kernel.HostLink}
	if s.Network {
		needed = append(needed, kernel.Network)
	}
	s.System.Modules, s.System.Drivers = k.Modules, needed
	for _, driver := range append(kernel.Essentials(a), needed...) {
		// The console alone does without virtio.
		if err := k.Lacks(driver); err != nil && s.Console && driver.Module != "" {
			fmt.Fprintln(s.System.Progress, "seinit: warning:", err)
		} else if err != nil {
			return nil, err
		}
	}
	if s.Kernel != "" {
		var options []string
		for _, driver := range append(kernel.Essentials(a), needed...) {
			options = append(options, driver.Option)
		}
		s.hints = append(s.hints, "A kernel of your own needs "+strings.Join(options, ", ")+".")
	}
	return k, nil
}

// debianKernel returns the kernel that the tree pins, or the one whose modules a finished image holds.
func (s *system) debianKernel(ctx context.Context) (*kernel.Kernel, error) {
	cache, err := s.System.Cache()
	if err != nil {
		return nil, err
	}
	if s.Image != "" {
		cache.Base = cache.BaseOfImage(sync.OnceValue(func() []byte { return contentsOf(s.Image) }))
	}
	return kernel.FromDebian(ctx, cache)
}

// contentsOf returns as much of an image as can be read, uncompressed. Its faults are reported when it is attached.
func contentsOf(name string) []byte {
	data, _ := os.ReadFile(name)
	if packed, err := gzip.NewReader(bytes.NewReader(data)); err == nil {
		data, _ = io.ReadAll(io.LimitReader(packed, image.MaxBytes))
	}
	return data
}

func (s *system) linkAdvice() string {
	return fmt.Sprintf("the kernel needs %s and %s, built in or as modules (see --modules)",
		kernel.Bus(s.System.Arch).Option, kernel.HostLink.Option)
}

func (s *system) cmdline(rootArgs []string) (string, error) {
	// Under emulation the self-tests of the ciphers take up to a third of the kernel's boot.
	args := append(kernel.Arguments(s.System.Arch), "panic=-1", "cryptomgr.notests")
	if s.Image != "" {
		// The init of an earlier release does not lift the limit at which the kernel drops denials.
		args = append(args, "sysctl.kernel.printk_ratelimit=0")
	}
	if s.dhcp {
		args = append(args, dhcpArgument)
	}
	if s.ConsoleLog == "" {
		args = append(args, "quiet") // a serial port is slow
	}
	line := strings.Join(append(args, rootArgs...), " ")
	if s.Append != "" {
		line += " " + s.Append
	}
	limit := 2 * maxCmdline
	if s.System.Arch.Name == "arm" {
		limit = maxCmdline
	}
	if len(line) > limit {
		return "", fmt.Errorf("--append makes the kernel command line %d bytes long, and the limit is %d",
			len(line), limit)
	}
	return line, nil
}
