package ueventd

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/cmdline"
	"github.com/seinit/seinit/internal/config/layout"
)

const deviceTreeBootDevices = "/sys/firmware/devicetree/base/firmware/android/boot_devices"

// BootDevices is what the bootloader has said about the disks that hold the system.
type BootDevices struct {
	// named is set if it has named any, even one that does not exist.
	named       bool
	controllers []string
	// disk is the kernel's name for the disk that has the boot partition.
	disk string
	// hasSlots is set if that disk is one that updates itself.
	hasSlots bool
	// partitionNames has a name for some of the devices that lack one, by the kernel's names for them.
	partitionNames map[string]string
}

// findBootDevices collects what the bootloader has said. get reads a property, and read a file.
func findBootDevices(get, read func(name string) string) BootDevices {
	boot := BootDevices{partitionNames: map[string]string{}}
	for pair := range strings.SplitSeq(get("ro.boot.partition_map"), ";") {
		if device, name, ok := strings.Cut(pair, ","); ok {
			boot.partitionNames[device] = name
		}
	}
	if get(layout.BootPartUUID) != "" {
		boot.named, boot.disk = true, get(layout.BootDisk)
		boot.hasSlots = read(bootdisk.IdentityPath) != "" && get("ro.boot.slot_suffix") != ""
		return boot
	}
	lists := []string{cmp.Or(get("ro.boot.boot_devices"), read(deviceTreeBootDevices)), get("ro.boot.boot_device")}
	// androidboot.boot_device may be repeated, and its property holds only the first value.
	for _, arg := range cmdline.Parse(read("/proc/cmdline")) {
		if arg.Key == "androidboot.boot_device" {
			lists = append(lists, arg.Value)
		}
	}
	// A NUL ends each string in a device tree.
	for word := range strings.FieldsSeq(strings.ReplaceAll(strings.Join(lists, " "), "\x00", " ")) {
		// A comma may separate names, or be part of one such as soc/qcom,sdhci.
		for _, name := range append(strings.Split(word, ","), strings.TrimSuffix(word, ",")) {
			if name != "" {
				boot.controllers = append(boot.controllers, controllerName(name))
			}
		}
	}
	boot.named = len(boot.controllers) > 0
	return boot
}

// controllerName shortens a path in /sys to the name that a controller has in /dev/block.
func controllerName(name string) string {
	for _, prefix := range []string{"/sys", "/devices/", "platform/"} {
		name = strings.TrimPrefix(name, prefix)
	}
	return strings.TrimSuffix(name, "/")
}

// include reports whether a disk or partition is on a boot device.
func (b BootDevices) include(devpath, controller string) bool {
	if b.disk != "" {
		return path.Base(devpath) == b.disk || path.Base(path.Dir(devpath)) == b.disk
	}
	return controller != "" && slices.Contains(b.controllers, controller)
}
