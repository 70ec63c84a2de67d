package disk_test

import (
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/test/internal/rig"
)

// tryOverrides has a system with no shell put an unsigned override on /data before init looks for one,
// and then apply a signed one.
const tryOverrides = `
on post-fs
    mkdir /data/security 0711 root root
    mkdir /data/security/current 0711 root root
    copy /sepolicy /data/security/current/sepolicy

on property:sys.boot_completed=1
    write /dev/kmsg "said: ${ro.boot.slot_suffix} ${ro.boot.verifiedbootstate} ${selinux.policy.path}\n"
    exec -- /system/bin/update apply /system/etc/policy
    write /dev/kmsg "said: ${selinux.policy.path}\n"
    setprop sys.powerctl shutdown
`

// plant writes a file to the ESP.
func (d disk) plant(t *testing.T, name, text string) {
	t.Helper()
	d.esp(t, "mcopy", "-o", rig.File(t, "planted", text), "::"+name)
}

// The firmware has one boot option, and the machine gets through all of this by itself.
func TestAUserDiskRunsNothingUnsigned(t *testing.T) {
	t.Parallel()
	tree := rig.System(t, nil)
	giveKeys(t, tree)
	policy := write(t, tree, "policy-update", "--variant", "user", "--release", "1")
	rig.Append(t, tree, map[string]string{"system/etc/policy": rig.Read(t, policy), "init.rc": tryOverrides})
	d := newDisk(t, tree, "--variant", "user", "--append", "cryptomgr.notests")

	d.damageKernel(t, d.entries(t)[0])
	d.leaveOneTry(t, true)
	// Each entry has one try, sorts before the kernel images, and names the sound one.
	sound := "\nlinux /" + path.Join(bootdisk.EntryDir, d.entries(t)[1].Name())
	d.esp(t, "mmd", "::loader/entries", "::loader/credentials")
	d.plant(t, "loader/entries/initrd+1.conf", "sort-key a"+sound+"\ninitrd /planted\n")
	d.plant(t, "loader/entries/options+1.conf", "sort-key b"+sound+"\noptions console=ttyS0 planted\n")
	d.plant(t, "planted", "an initramfs")
	d.plant(t, "loader/loader.conf", "timeout 0\neditor yes\n")
	// The stub hands these to the kernel, as files in /.extra.
	extra := path.Join(bootdisk.EntryDir, "seinit-1-b-good+2-1.efi.extra.d")
	d.esp(t, "mmd", "::"+extra)
	for _, name := range []string{"loader/credentials/init.cred", extra + "/init.cred", extra + "/init.raw"} {
		d.plant(t, name, "planted")
	}

	log := filepath.Join(t.TempDir(), "console")
	rig.Seinit(t, "boot", "--accel", "tcg", "--timeout", "10m", "--image", string(d),
		"--console", "--console-log", log).OK(t)
	console := rig.Read(t, log)
	t.Run("neither another initrd nor a damaged kernel image is started", func(t *testing.T) {
		rig.Contains(t, console, "Error registering initrd",
			"Linux version", `"options`, "does not tell its slot",
			`Error loading \EFI\Linux\seinit-2-a`, "Linux version", "said: _b green")
		if n := strings.Count(console, "Linux version"); n != 2 {
			t.Errorf("%d kernels have run", n)
		}
	})
	t.Run("the command line is the signed one", func(t *testing.T) {
		lines := regexp.MustCompile(`Kernel command line: .*`).FindAllString(console, -1)
		if len(lines) != 2 || lines[0] != lines[1] || strings.Contains(lines[0], "planted") {
			t.Errorf("got %q", lines)
		}
	})
	t.Run("only a signed override is loaded", func(t *testing.T) {
		rig.Contains(t, console, "the override is not signed for this image",
			"green /sepolicy", "said: /data/security/current/sepolicy")
		if strings.Contains(console, "avc:  denied") {
			t.Errorf("there are denials:\n%s", console)
		}
	})
}
