package disk_test

import (
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestSoakArm64Update(t *testing.T) {
	soakOnly(t)
	t.Parallel()
	tree := rig.System(t, nil)
	d := newDisk(t, tree, "--arch", "arm64", "--append", "quiet")
	server := serve(t, map[string]string{
		"system": write(t, tree, "update", "--release", "2", "--arch", "arm64", "--append", "quiet"),
		"amd64":  write(t, tree, "update", "--release", "2"),
	})
	r := d.boot(t, server+"update apply $http/amd64; echo $?; update apply $http/system", "--network")
	r.Want(t, "1\nrelease 2 is in slot b, and boots next")
	rig.Contains(t, r.Stderr, "amd64")
	d.boot(t, "getprop --wait update.confirmed 1; "+whatBooted).Want(t, "_b\ngreen\n2\naarch64\nEnforcing")
	d.damageKernel(t, d.entries(t)[0])
	d.boot(t, whatBooted).Want(t, "_a\ngreen\n1\naarch64\nEnforcing")
}

// unpackKernel fetches Debian's kernel for real hardware.
const unpackKernel = `set -e
apt-get download $(apt-cache depends linux-image-amd64 | awk '$1 == "Depends:" { print $2 }')
dpkg-deb -x *.deb .`

func TestSoakOtherControllers(t *testing.T) {
	soakOnly(t)
	t.Parallel()
	fetch := exec.Command("sh", "-c", unpackKernel)
	fetch.Dir = t.TempDir()
	rig.Run(t, fetch).OK(t)
	only := func(pattern string) string { return must.Get(filepath.Glob(filepath.Join(fetch.Dir, pattern)))[0] }
	// OVMF cannot read an SD card. There it starts the copy on virtio, which the kernel then does not see.
	d := newDisk(t, rig.System(t, nil), "--append", "quiet module_blacklist=virtio_blk",
		"--kernel", only("boot/vmlinuz-*"), "--modules", only("lib/modules/*"))
	tool(t, "truncate", "-s", "1G", string(d)) // a card's size is a power of two
	// The card comes last: QEMU's is too slow at erasing for a first boot.
	for _, c := range []struct{ name, controller, device, want string }{
		{"SATA", "ahci,id=host", "ide-hd,bus=host.0,bootindex=0", "sda"},
		{"USB", "qemu-xhci", "usb-storage,bootindex=0", "sda"},
		{"SD", "sdhci-pci", "sd-card", "mmcblk0"},
	} {
		t.Run(c.name, func(t *testing.T) {
			d.clone(t).boot(t, "getprop ro.boot.boot_disk; getprop init.mount.data",
				"--qemu-arg=-drive", "--qemu-arg=if=none,id=other,format=raw,file="+string(d),
				"--qemu-arg=-device", "--qemu-arg="+c.controller,
				"--qemu-arg=-device", "--qemu-arg="+c.device+",drive=other",
			).Want(t, c.want+"\nmounted")
		})
	}
}
