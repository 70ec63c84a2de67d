// Diskinit is the one program in the initramfs of a disk. It finds the disk that the firmware started, mounts the
// slot's root through dm-verity, and runs the init on it. If it cannot, it reboots, which uses up a try of the slot.
package main

import (
	"errors"
	"fmt"
	"os"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/cmd/diskinit/internal/efi"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/cmdline"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
	"github.com/seinit/seinit/internal/sys/scrub"
)

const (
	// hangLimit leaves time to read a large root from a slow card.
	hangLimit = 10 * time.Minute
	// readingTime keeps the reason for a reboot on the screen.
	readingTime = 2 * time.Second
	newRoot     = "/root"
	// stubFiles is where systemd's stub puts unsigned files that it finds on the ESP. Nothing reads them.
	stubFiles = "/.extra"
)

func main() {
	if os.Getpid() != 1 {
		fmt.Fprintln(os.Stderr, "diskinit: this program is the start of a disk's initramfs, and has done nothing")
		os.Exit(2)
	}
	var started unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_BOOTTIME, &started) // every kernel has this clock
	err := errors.Join(mountKernelFS("devtmpfs", "/dev"),
		mountKernelFS("proc", "/proc"), mountKernelFS("sysfs", "/sys"))
	log := klog.Kernel("init")
	time.AfterFunc(hangLimit, func() { fail(log, fmt.Errorf("the disk is not ready after %v", hangLimit)) })
	if err == nil {
		err = boot(log, started.Nano())
	}
	fail(log, err)
}

func mountKernelFS(fstype, dir string) error {
	if err := unix.Mount(fstype, dir, fstype, unix.MS_NOSUID|unix.MS_NOEXEC, ""); err != nil {
		return fmt.Errorf("mount %s on %s: %w", fstype, dir, err)
	}
	return nil
}

func fail(log *klog.Logger, why error) {
	log.Tag(strings.TrimSuffix(layout.FatalPrefix, ": ")).Lines(klog.Error, why.Error())
	time.Sleep(readingTime)
	log.Errorf("the reboot failed: %v", unix.Reboot(unix.LINUX_REBOOT_CMD_RESTART))
	os.Exit(1) // the kernel panics, and then reboots
}

// boot returns only if it fails.
func boot(log *klog.Logger, started int64) error {
	args, err := os.ReadFile("/proc/cmdline")
	if err != nil {
		return err
	}
	verity, err := bootdisk.ParseVerity(cmdline.Parse(string(args)).Get(bootdisk.VerityKey))
	if err != nil {
		return err
	}
	if err := kmod.LoadList(layout.ModulesLoad); err != nil {
		return err
	}
	if err := mountKernelFS("efivarfs", efi.Dir); err != nil {
		return fmt.Errorf("%w; a disk boots only through UEFI", err)
	}
	loader, err := efi.Read(os.DirFS(efi.Dir))
	if err != nil {
		return err
	}
	entry, ok := bootdisk.ParseEntry(loader.Entry)
	if !ok {
		return fmt.Errorf("the name of the kernel image, %q, does not tell its slot", loader.Entry)
	}
	d, err := findDisk(log, loader)
	if err != nil {
		return err
	}
	data, err := prepareData(log, d)
	if err != nil {
		// The system can run without /data, and can then be reached for repair.
		log.Errorf("cannot prepare /data: %v", err)
	}
	if err := repairESP(log, d); err != nil {
		log.Errorf("cannot repair the ESP: %v", err)
	}
	root, err := openVerity(d.node(entry.Slot.Partition()), verity)
	if err != nil {
		return err
	}
	// When dm-verity finds damage it restarts the machine, and leaves no sign but that /data was not unmounted.
	// The same damage must stop this boot too, before the system gives the slot its tries back.
	if data == interrupted {
		log.Infof("the last boot did not end in order; checking all of slot %s", entry.Slot)
		if err := scrub.Device(root); err != nil {
			return err
		}
	}
	if err := unix.Mount(root, newRoot, "ext4", unix.MS_RDONLY, ""); err != nil {
		return fmt.Errorf("mount the root of slot %s: %w", entry.Slot, err)
	}
	log.Infof("booting slot %s of %s", entry.Slot, d)
	return switchRoot(bootdisk.Handover{
		Started: started, Disk: string(d), ESP: loader.Partition, Root: path.Base(root),
		Data: d.partition(bootdisk.Data), Entry: entry, SecureBoot: loader.SecureBoot,
	})
}

// switchRoot leaves init a root with nothing mounted on it, as the kernel would.
func switchRoot(h bootdisk.Handover) error {
	for _, dir := range []string{"/sys", "/proc", "/dev"} {
		if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
			return fmt.Errorf("unmount %s: %w", dir, err)
		}
	}
	for _, name := range []string{layout.Init, path.Dir(layout.ModulesLoad), bootdisk.EmptyData, stubFiles} {
		_ = os.RemoveAll(name) // this only frees memory
	}
	if err := os.Chdir(newRoot); err != nil {
		return err
	}
	if err := unix.Mount(".", "/", "", unix.MS_MOVE, ""); err != nil {
		return fmt.Errorf("move the root: %w", err)
	}
	if err := unix.Chroot("."); err != nil {
		return fmt.Errorf("enter the root: %w", err)
	}
	if err := os.Setenv(bootdisk.HandoverVar, h.String()); err != nil {
		return err
	}
	return fmt.Errorf("run %s: %w", layout.Init, unix.Exec(layout.Init, os.Args, os.Environ()))
}
