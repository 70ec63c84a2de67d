package disk_test

import (
	"encoding/binary"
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

// damageUnusedBlock changes the last byte of a slot's filesystem, which no boot reads.
func (d disk) damageUnusedBlock(t testing.TB, slot bootdisk.Slot) {
	t.Helper()
	offset, _ := d.extent(t, slot.Partition())
	f := must.Get(os.Open(string(d)))
	defer f.Close()
	count := make([]byte, 4)
	must.Get(f.ReadAt(count, offset+1024+4))
	d.flip(t, slot.Partition(), int64(binary.LittleEndian.Uint32(count))*bootdisk.BlockSize-1)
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

	d.damageUnusedBlock(t, bootdisk.A)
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
	if os.Getenv("SEINIT_SOAK") == "" {
		t.Skip("make soak runs this")
	}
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
