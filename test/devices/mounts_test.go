package devices

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// runRC lets a script run the rc action "on property:debug.step=NAME" and wait for its end.
const runRC = prelude + `
step() { setprop debug.step $1; await sh -c "[ \$(getprop debug.done) = $1 ]"; }
states() { getprop | sed -n 's/^.init.mount.mnt.\(.*\)\]: \[\(.*\)\]/\1 \2/p'; }
options() { awk -v dir=$1 '$5 == dir { print $5, $6, $7 ~ /:/ ? substr($7, 1, 6) : "-" }' /proc/self/mountinfo; }
`

func steps(actions ...string) string {
	var rc strings.Builder
	for _, action := range actions {
		name, commands, _ := strings.Cut(action, "\n")
		rc.WriteString("on property:debug.step=" + name + "\n" + commands + "\nsetprop debug.done " + name + "\n")
	}
	return rc.String()
}

func TestMountCommands(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/etc/init/steps.rc": steps("early\nmount_all /more.fstab --early\nswapon_all /more.fstab",
			"late\nmount_all /more.fstab --late", "undo\numount_all /more.fstab\nswapoff /dev/zram0", `mount
mkdir /mnt/a
mkdir /mnt/b
mkdir /mnt/loop
mount tmpfs none /mnt/a nosuid shared size=1m,mode=0750
mount none /mnt/a /mnt/b bind ro nodev
mount none none /mnt/b private
mount ext4 loop@/data/image /mnt/loop ro`, "umount\numount /mnt/loop"),
		"more.fstab": `
/dev/loop0  /mnt/choice     vfat   defaults       defaults
/dev/loop0  /mnt/choice     ext4   noatime,nodev  wait,check,readahead_size_kb=256,quota
/dev/loop1  /mnt/verity     ext4   ro             avb
/dev/loop1  /mnt/verity     ext4   ro             defaults
/dev/loop1  /mnt/crypt      ext4   defaults       fileencryption=aes-256-xts
/dev/loop1  /mnt/option     ext4   nonsense       defaults
/dev/loop1  /mnt/notype     nofs   defaults       nofail
/dev/loop1  short
/dev/loop2  /mnt/blank      ext4   defaults       formattable
/dev/loop3  /mnt/used       ext4   defaults       formattable
/dev/loop4  /mnt/repaired   ext4   defaults       check
/dev/slow   /mnt/late       ext4   defaults       latemount,wait,slotselect
/dev/zram0  none            swap   defaults       zramsize=8388608,swapprio=7
/dev/loop3  none            swap   defaults       defaults
`,
		"sound":   rig.Read(t, ext4(t)),
		"flagged": rig.Read(t, ext4(t, "ssv state 3")),
		// These stand in for the programs of e2fsprogs, which is not in the image.
		"system/bin/e2fsck":    "#!/system/bin/sh\ncat /sound >$2\nexit 1\n",
		"system/bin/mkfs.ext4": "#!/system/bin/sh\nmke2fs $1\n",
	})
	r := rig.Guest(t, runRC+`
cd /data
cp /sound 0; cp /sound 1; truncate -s 8M 2; echo precious >3; truncate -s 8M 3; cp /flagged 4; cp /sound image
for i in 0 1 2 3 4; do losetup /dev/loop$i $i; done
echo == early
step early; states
options /mnt/choice; cat /sys/block/loop0/queue/read_ahead_kb; head -n 1 3
touch /mnt/crypt/x 2>&1
awk 'NR > 1 { print $1, $3, $5 }' /proc/swaps
echo == late
(sleep 1; ln -s loop1 /dev/slow_b) &
step late; getprop init.mount.mnt.late
echo == undo
step undo; states | grep -v -E 'refused|failed'; wc -l </proc/swaps
echo == mount
step mount; options /mnt/a; options /mnt/b; stat -c %a /mnt/b; ls /mnt/loop
losetup -a | grep -c image; step umount; await sh -c '! losetup -a | grep image'
denials
`, system, "--module=loop", "--module=lzo_rle", "--module=zram", "--no-check", "--append=androidboot.slot_suffix=_b")
	r.WantSections(t, `
== early
blank mounted
choice mounted
crypt refused
notype failed
option failed
repaired mounted
used corrupt
verity refused
/mnt/choice rw,nodev,noatime -
256
precious
touch: /mnt/crypt/x: Read-only file system
/dev/zram0 8188 7
== late
mounted
== undo
blank unmounted
choice unmounted
late unmounted
repaired unmounted
used corrupt
1
== mount
/mnt/a rw,nosuid,relatime shared
/mnt/b ro,nosuid,nodev,relatime -
750
lost+found
1`)
	rig.Contains(t, r.Console, "/more.fstab:9: error: want SOURCE MOUNTPOINT", `the kernel has no filesystem "nofs"`,
		"/more.fstab:4: /mnt/verity is refused: /mnt/verity asks for verity (avb)",
		"/dev/loop3 is neither swap space nor blank")
}

func TestAContainerMountsOnlyWhatIsItsOwn(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/etc/init/steps.rc": steps(`mount
mkdir /mnt/a
mkdir /mnt/kernel
mount tmpfs none /mnt/a size=1m
mount tmpfs none /mnt/a remount size=2m
mount sysfs none /mnt/kernel ro
mount none none /data remount ro
mount none none /data remount rw
mount_all /more.fstab
swapon_all /more.fstab`),
		"more.fstab": "/dev/absent /mnt/disk ext4 defaults wait\ntmpfs /mnt/tmp tmpfs size=1m defaults\n",
	})
	r := rig.Container(t, runRC+`
getprop init.mount.data
step mount; states
stat -f -c '%b * %S' /mnt/a | bc; ls /mnt/kernel
awk '$5 == "/data" { print substr($6, 1, 2), "mount of a", substr($NF, 1, 2), "filesystem" }' /proc/self/mountinfo
`, system)
	r.Want(t, "mounted\ndisk skipped\ntmp mounted\n2097152\nro mount of a rw filesystem")
	rig.Contains(t, r.Console, "on /mnt/kernel: skipped in a container",
		"on /data: skipped in a container", "swapon_all: skipped in a container")
}

func TestNoDeviceDaemonRunsInAContainer(t *testing.T) {
	t.Parallel()
	rig.Container(t, `
getprop | grep -c -E 'init.svc.(ueventd|watchdogd).*running|cold_boot_done'
ueventd 2>&1; watchdogd 2>&1; echo $?
`, "--append=androidboot.watchdog=1").Want(t, `
0
ueventd: the devices of a container are its host's
watchdogd: the devices of a container are its host's
1`)
}
