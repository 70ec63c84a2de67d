package kernel

import (
	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/internal/config/layout"
)

// Arguments returns the kernel arguments with which any image boots.
func Arguments(a arch.Arch) []string {
	args := []string{
		"console=" + a.Console,
		// Unlike lsm=selinux, this leaves Landlock, Yama and the integrity module on.
		"security=selinux",
		// If init cannot be run, the kernel then panics, and tries no other program.
		"init=" + layout.Init,
	}
	if a.Name == "amd64" {
		args = append(args, "no_timer_check") // in a guest of a busy host the check fails, and the kernel panics
	}
	return args
}

// RootArguments returns those that mount an ext4 image on the device as the root.
func RootArguments(device string) []string { return []string{"root=" + device, "rootwait", "ro"} }

// RootDevice returns the device on which 'seinit boot' offers an ext4 image, and whether the kernel can mount it with
// no initramfs. /dev/vda is left for /data.
func (k *Kernel) RootDevice() (device string, direct bool) {
	if k.Option(NVMe.Option) == BuiltIn && k.Option(Ext4.Option) == BuiltIn {
		return "/dev/nvme0n1", true
	}
	return "/dev/vdb", false
}
