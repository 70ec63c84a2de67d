package kernel

import (
	"fmt"

	"github.com/seinit/seinit/host/internal/arch"
)

// Driver is something that a system needs of its kernel.
type Driver struct {
	Option string
	Module string // empty if it cannot be one
	For    string
}

// The drivers that seinit asks for by name.
var (
	SELinux  = Driver{"CONFIG_SECURITY_SELINUX", "", "SELinux"}
	Disk     = Driver{"CONFIG_VIRTIO_BLK", "virtio_blk", "the /data disk"}
	Ext4     = Driver{"CONFIG_EXT4_FS", "ext4", "the /data disk"}
	HostLink = Driver{"CONFIG_VIRTIO_CONSOLE", "virtio_console", "the link to the host"}
	Network  = Driver{"CONFIG_VIRTIO_NET", "virtio_net", "the network"}
	NVMe     = Driver{"CONFIG_BLK_DEV_NVME", "nvme", "an NVMe disk"}
)

// PowerButton lists the drivers through which init hears of a power button: ACPI's, or a key on a GPIO line.
// A kernel may lack any of them.
var PowerButton = []Driver{
	{"CONFIG_INPUT_EVDEV", "evdev", "the power button"},
	{"CONFIG_ACPI_BUTTON", "button", "the power button"},
	{"CONFIG_KEYBOARD_GPIO", "gpio_keys", "the power button"},
}

// Bus returns the driver of the bus that a target's virtio devices are on.
func Bus(a arch.Arch) Driver {
	if a.Name == "amd64" {
		return Driver{"CONFIG_VIRTIO_PCI", "virtio_pci", "virtio devices"}
	}
	return Driver{"CONFIG_VIRTIO_MMIO", "virtio_mmio", "virtio devices"}
}

// Essentials lists what any boot needs, and only a built-in option can give.
func Essentials(a arch.Arch) []Driver {
	serial := "CONFIG_SERIAL_AMBA_PL011_CONSOLE"
	if a.Name == "amd64" {
		serial = "CONFIG_SERIAL_8250_CONSOLE"
	}
	return []Driver{
		{"CONFIG_BLK_DEV_INITRD", "", "the initramfs"},
		{"CONFIG_TMPFS", "", "/dev"},
		{"CONFIG_UNIX", "", "the property socket"},
		{serial, "", "the console"},
	}
}

// Lacks returns an error that names the option if the kernel is known to be without a driver.
func (k *Kernel) Lacks(d Driver) error {
	switch setting := k.Option(d.Option); {
	case setting == Off:
		return fmt.Errorf("%s was built without %s, which is needed for %s", k.Path, d.Option, d.For)
	case setting == Modular && k.Modules == nil:
		return fmt.Errorf("%s has %s=m, which is needed for %s: "+
			"name its modules with --modules DIR, or build it with %[2]s=y", k.Path, d.Option, d.For)
	}
	return nil
}
