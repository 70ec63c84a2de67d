package disk_test

import (
	"os"
	"path"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// leaveOneTry saves a test two boots of an entry that is meant to fail.
func (d disk) leaveOneTry(t testing.TB, confirmed bool) {
	t.Helper()
	e := d.entries(t)[0]
	old := e.Name()
	e.Left, e.Done, e.Confirmed = 1, 0, confirmed
	d.esp(t, "mren", "::"+path.Join(bootdisk.EntryDir, old), "::"+path.Join(bootdisk.EntryDir, e.Name()))
}

func TestFirstBootAndFallback(t *testing.T) {
	t.Parallel()
	d := newDisk(t, rig.System(t, map[string]string{"system/etc/signed_overrides": ""}))
	must.Do(t, os.Truncate(string(d), 4<<30))
	twin := d.clone(t)
	untouched := tool(t, "sfdisk", "--dump", string(twin))

	first := d.boot(t, `
		grown=$(df -m /data | awk 'NR == 2 && $2 > 3000 { print "grown" }')
		until dmesg | grep -q 'every block of the root'; do sleep 1; done
		setprop persist.kept yes
		cp /sepolicy /data/security/current/
		setprop selinux.reload_policy 1 2>/dev/null
		# The reset would overtake the script's own output.
		echo "<2>said:" $(getprop ro.boot.slot_suffix; getprop ro.boot.verifiedbootstate; getprop init.mount.data) \
			$grown $(getprop selinux.policy.reload) >/dev/kmsg
		sync; echo b >/proc/sysrq-trigger`,
		"--qemu-arg=-drive", "--qemu-arg=if=none,id=twin,format=raw,file="+string(twin),
		"--qemu-arg=-device", "--qemu-arg=nvme,drive=twin,serial=twin")
	t.Run("a new disk boots beside its twin, fills the space, and refuses an unsigned override", func(t *testing.T) {
		const said = "said: _a green mounted grown refused"
		if !strings.Contains(first.Console, said) || strings.Contains(first.Console, "avc:  denied") {
			t.Fatal(first)
		}
		if now := tool(t, "sfdisk", "--dump", string(twin)); now != untouched {
			t.Errorf("the twin was changed:\n%s", now)
		}
	})

	d.flip(t, bootdisk.SystemA, d.verity(t).Blocks*bootdisk.BlockSize-1) // no boot reads the last block
	d.leaveOneTry(t, true)
	damaged := d.boot(t, "true", "--qemu-arg=-no-reboot")
	second := d.boot(t, `getprop ro.boot.slot_suffix; getprop persist.kept; getprop selinux.policy.path
		dmesg | grep -q 'override is not signed for this image' && echo logged`)
	t.Run("after damage the other slot boots, with the same /data", func(t *testing.T) {
		second.Want(t, "_b\nyes\n/sepolicy\nlogged")
		rig.Contains(t, damaged.Console, "checking all of slot a", "is corrupted", "Restarting system")
	})
}

func TestSoakFallingBack(t *testing.T) {
	soakOnly(t)
	// Each fault strikes slot a before its boot can complete.
	const onA = "\non post-fs && property:ro.boot.slot_suffix=_a\n"
	const hang = "    wait_for_prop never 1\n"
	for name, c := range map[string]struct{ rc, prop, logged string }{
		"a panic": {onA + "    write /proc/sysrq-trigger c\n", "", "Kernel panic"},
		"a hang":  {onA + hang, "ro.update.confirm_timeout=15\n", "was not confirmed within 15s"},
		"a crash loop": {
			"\nservice bad /system/bin/false\n    seclabel u:r:shell:s0\n    critical\n    disabled\n" +
				onA + "    start bad\n" + hang,
			"", "critical service bad keeps failing",
		},
	} {
		t.Run(name, func(t *testing.T) {
			d := newDisk(t, rig.System(t, map[string]string{"init.rc": c.rc, "default.prop": c.prop}))
			d.leaveOneTry(t, false)
			r := d.boot(t, "getprop ro.boot.slot_suffix")
			r.Want(t, "_b")
			rig.Contains(t, r.Console, "booting slot a", c.logged, "booting slot b")
		})
	}
}

// Here a confirmed slot uses up all its tries.
func TestSoakChangedBytes(t *testing.T) {
	soakOnly(t)
	t.Parallel()
	shipped := newDisk(t, rig.System(t, nil), "--append", "quiet")
	hashes := shipped.verity(t).Blocks * bootdisk.BlockSize
	const corrupt, superblock = "is corrupted", 1024
	for name, c := range map[string]struct {
		damage func(disk)
		logged string
	}{
		"the root":         {func(d disk) { d.flip(t, bootdisk.SystemA, superblock) }, corrupt},
		"the hashes":       {func(d disk) { d.flip(t, bootdisk.SystemA, hashes+bootdisk.BlockSize) }, corrupt},
		"the kernel image": {func(d disk) { d.damageKernel(t, d.entries(t)[0]) }, "Access Denied"},
	} {
		t.Run(name, func(t *testing.T) {
			d := shipped.clone(t)
			c.damage(d)
			r := d.boot(t, "getprop ro.boot.slot_suffix")
			r.Want(t, "_b")
			rig.Contains(t, r.Console, c.logged, c.logged, c.logged)
		})
	}
}
