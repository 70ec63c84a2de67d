package disk_test

import (
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestWhatADiskHolds(t *testing.T) {
	t.Parallel()
	tree := rig.System(t, nil)
	d := disk(filepath.Join(t.TempDir(), "disk"))
	built := rig.Seinit(t, "image", tree, "--format", "disk", "--release", "7", "-o", string(d)).OK(t)
	certificate := filepath.Join(tree, "keys", "secureboot.x509.pem")
	kernel := d.extract(t, bootdisk.EntryDir+"/"+d.entries(t)[0].Name())

	t.Run("the command says how to enrol the key", func(t *testing.T) {
		rig.Contains(t, built.Stderr, "enrol", "secureboot.cer", certificate)
		rig.Contains(t, built.Stdout, "systemd-boot-efi\t")
		block, _ := pem.Decode([]byte(rig.Read(t, certificate)))
		if rig.Read(t, d.extract(t, "secureboot.cer")) != string(block.Bytes) {
			t.Error("the ESP has another certificate")
		}
	})
	t.Run("sbverify accepts the signatures", func(t *testing.T) {
		tool(t, "sbverify", "--cert", certificate, kernel)
		tool(t, "sbverify", "--cert", certificate, d.extract(t, "EFI/BOOT/BOOTX64.EFI"))
	})
	t.Run("fsck accepts the ESP", func(t *testing.T) {
		tool(t, "fsck.vfat", "-n", d.partition(t, bootdisk.ESP))
	})
	t.Run("both slots have the hash in the kernel image", func(t *testing.T) {
		v := d.verity(t)
		for _, p := range []bootdisk.Partition{bootdisk.SystemA, bootdisk.SystemB} {
			slot := d.partition(t, p)
			tool(t, "veritysetup", "verify", "--no-superblock", "--salt=-", fmt.Sprint("--data-blocks=", v.Blocks),
				fmt.Sprint("--hash-offset=", v.Blocks*bootdisk.BlockSize), slot, slot, fmt.Sprintf("%x", v.Root))
		}
	})
	t.Run("its policy can be asked", func(t *testing.T) {
		r := rig.Seinit(t, "policy", "search", "--policy", string(d), "-s", "init", "-c", "security").OK(t)
		rig.Contains(t, r.Stdout, "load_policy")
	})
	t.Run("another time, zone and path give the same bytes", func(t *testing.T) {
		moved, again := filepath.Join(t.TempDir(), "a tree"), filepath.Join(t.TempDir(), "again")
		tool(t, "cp", "-r", tree, moved)
		cmd := rig.Command(t, "image", moved, "--format", "disk", "--release", "7", "-o", again)
		cmd.Env = append(os.Environ(), "TZ=Asia/Tokyo", "SOURCE_DATE_EPOCH=1700000000")
		rig.Run(t, cmd).OK(t)
		tool(t, "cmp", string(d), again)
	})
	t.Run("a firmware with another key refuses it", func(t *testing.T) {
		r := d.boot(t, "echo booted", "--secure-boot", filepath.Join(tree, "keys", "platform.x509.pem"))
		rig.Contains(t, r.Stderr, "signed with another key", "Access Denied")
		if r.Status != 125 || strings.Contains(r.Console, "Linux version") {
			t.Errorf("status %d\n%s", r.Status, r)
		}
	})
	t.Run("a copy of a private key is kept out", func(t *testing.T) {
		key := filepath.Join(tree, "keys", "update.pk8")
		text := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: []byte(rig.Read(t, key))})
		for _, file := range []string{filepath.Join(tree, "keys", "secureboot.pk8"), rig.File(t, "pem", string(text))} {
			r := rig.Seinit(t, "image", tree, "--format", "disk", "--add", file+":/system/etc/k", "-o", os.DevNull)
			rig.Contains(t, r.Stderr, file+" holds a private key")
			if r.Status != 1 {
				t.Errorf("status %d", r.Status)
			}
		}
	})
}

// partition copies one into a file.
func (d disk) partition(t *testing.T, p bootdisk.Partition) string {
	t.Helper()
	offset, size := d.extent(t, p)
	file := filepath.Join(t.TempDir(), p.Name)
	rig.Run(t, exec.Command("dd", "if="+string(d), "of="+file, "bs=1M", "conv=sparse",
		fmt.Sprint("skip=", offset>>20), fmt.Sprint("count=", size>>20))).OK(t)
	return file
}

func TestWrongUsage(t *testing.T) {
	t.Parallel()
	gpt := rig.File(t, "gpt", strings.Repeat("\x00", 512)+"EFI PART")
	for _, c := range []struct{ args, want string }{
		{"image --format disk --arch arm -o /dev/null", "for amd64 and arm64"},
		{"image --format disk --slot-size -1 -o /dev/null", "--slot-size -1"},
		{"image --format disk --modules /m -o /dev/null", "needs the --kernel"},
		{"image --format ext4 --append quiet -o /dev/null", "--append cannot be used with --format ext4"},
		{"image --format ext4 --release 2 -o /dev/null", "--release cannot be used with --format ext4 of a tree"},
		{"boot --secure-boot off", "needs a disk"},
		{"boot --append quiet --image " + gpt, "--append cannot be used with a disk"},
		{"boot --data d --image " + gpt, "--data cannot be used with a disk"},
	} {
		if r := rig.Seinit(t, strings.Fields(c.args)...); r.Status != 2 || !strings.Contains(r.Stderr, c.want) {
			t.Errorf("%s: status %d, want 2 and %q\n%s", c.args, r.Status, c.want, r)
		}
	}
}

func TestAnUpdateNeedsTheKeysOfItsDisk(t *testing.T) {
	t.Parallel()
	tree := rig.System(t, nil)
	for _, format := range []string{"update", "policy-update"} {
		r := rig.Seinit(t, "image", tree, "--format", format, "--release", "2", "-o", os.DevNull)
		_, err := os.Stat(filepath.Join(tree, "keys", "update.pk8"))
		if r.Status != 1 || !strings.Contains(r.Stderr, "restore secureboot.* and update.*") || err == nil {
			t.Errorf("%s: status %d, and the key: %v\n%s", format, r.Status, err, r)
		}
	}
}

const whatBooted = `getprop ro.boot.slot_suffix; getprop ro.boot.verifiedbootstate
getprop ro.build.version.incremental; uname -m; getenforce`

func TestArm64Boots(t *testing.T) {
	t.Parallel()
	d := newDisk(t, rig.System(t, nil), "--arch", "arm64", "--append", "quiet")
	d.boot(t, whatBooted).Want(t, "_a\ngreen\n1\naarch64\nEnforcing")
}
