package devices

import (
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestFstabSourcesByName(t *testing.T) {
	t.Parallel()
	const uuid = "01234567-89ab-cdef-0123-456789abcdef"
	system := rig.System(t, map[string]string{
		"system/etc/init/steps.rc": steps(`all
mount_all /more.fstab
mkdir /mnt/rc
mount ext4 LABEL=late /mnt/rc ro`),
		"more.fstab": `
LABEL=my\040data  /mnt/label      ext4  defaults  check=optional
UUID=` + strings.ToUpper(uuid) + `  /mnt/uuid  ext4  defaults  defaults
PARTLABEL=system  /mnt/partlabel  ext4  defaults  slotselect
PARTUUID=00000001-0000-0000-0000-000000000000  /mnt/partuuid  ext4  defaults  defaults
PARTUUID=0a1b2c3d-05  /mnt/from\040linux  auto  defaults,nofail,x-gvfs-show  0  2
LABEL=twin        /mnt/twin       ext4  defaults  defaults
LABEL=absent      /mnt/absent     ext4  defaults  defaults
LABEL=late        /mnt/late       ext4  ro        wait
`,
		"twin": rig.Read(t, ext4(t, "ssv volume_name twin")),
		"late": rig.Read(t, ext4(t, "ssv volume_name late")),
	})
	labelled := ext4(t, `ssv volume_name "my data"`)
	e2fs(t, "tune2fs", "-U", uuid, labelled)
	args := slices.Concat(drive(labelled, "10", ""), drive(rig.File(t, "gpt", gpt("system_a", "system_b")), "11", ""))
	args = append(args, drive(partitioned(t, "label: dos\nlabel-id: 0x0a1b2c3d\n,1M\n,,E\n,1M\n"), "12", "")...)
	r := rig.Guest(t, runRC+`
cd /data; cp /twin 0; cp /twin 1; cp /late 2
losetup /dev/loop0 0; losetup /dev/loop1 1
for partition in vdc1 vdc2 vdd5; do mke2fs /dev/$partition >/dev/null; done
(await sh -c 'getprop init.mount.mnt.absent | grep .'; losetup /dev/loop2 2) &
step all; states
awk '$2 ~ /^.mnt/ && $1 ~ /block/ { print $2, $1 }' /proc/mounts
denials
`, append(args, system, "--module=loop", "--append=androidboot.slot_suffix=_b")...)
	r.Want(t, `
absent missing
from_linux mounted
label mounted
late mounted
partlabel mounted
partuuid mounted
twin missing
uuid mounted
/mnt/label /dev/block/vdb
/mnt/uuid /dev/block/vdb
/mnt/partlabel /dev/block/vdc2
/mnt/partuuid /dev/block/vdc1
/mnt/from\040linux /dev/block/vdd5
/mnt/late /dev/block/loop2
/mnt/rc /dev/block/loop2`)
	rig.Contains(t, r.Console, "LABEL=twin is ambiguous: loop0, loop1", "no device has LABEL=absent")
}

func TestEveryKindOfBind(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/etc/init/steps.rc": steps(`prepare
mkdir /mnt/a
mount tmpfs none /mnt/a shared
mkdir /mnt/a/sub
mount tmpfs none /mnt/a/sub noload discard wait
mkdir /mnt/a/later
write /mnt/a/file text
mkdir /mnt/self
mount tmpfs none /mnt/self
mkdir /mnt/command
mount none /mnt/a /mnt/command bind rec ro`,
			"all\nmount_all /more.fstab\nmount_all /more.fstab",
			"later\nmount tmpfs none /mnt/a/later"),
		"more.fstab": `
/mnt/a       /mnt/plain    none  bind                defaults
/mnt/a       /mnt/type     bind  noexec              defaults
/mnt/a       /mnt/tree     none  rbind,ro,nosuid     defaults
/mnt/a       /mnt/util     none  rbind,ro=recursive  defaults
/mnt/a       /mnt/slave    none  rbind,rslave        defaults
/mnt/a       /mnt/twice    none  rbind               defaults
/mnt/a       /mnt/twice    none  remount,rbind,ro    defaults
/mnt/a/file  /mnt/file     none  bind,ro             defaults
/mnt/self    /mnt/self     none  bind,ro             defaults
/mnt/none    /mnt/nosource none  bind                nofail
`,
	})
	r := rig.Container(t, runRC+`
step prepare; step all; step later
awk '$5 ~ /^.mnt/ { print $5, $6 }' /proc/self/mountinfo | sed s/,relatime// | sort
cat /mnt/file; echo; getprop init.mount.mnt.nosource
`, system)
	r.Want(t, `
/mnt/a rw
/mnt/a/later rw
/mnt/a/sub rw
/mnt/command ro
/mnt/command/sub ro
/mnt/file ro
/mnt/nosource ro
/mnt/plain rw
/mnt/plain/later rw
/mnt/self ro
/mnt/slave rw
/mnt/slave/later rw
/mnt/slave/sub rw
/mnt/tree ro,nosuid
/mnt/tree/sub ro,nosuid
/mnt/twice ro
/mnt/twice/sub ro
/mnt/type rw,noexec
/mnt/type/later rw
/mnt/util ro
/mnt/util/sub ro
text
missing`)
	rig.Contains(t, r.Console, `ignoring "noload discard"`)
}

func TestCheckFindsDiskToolsThatCannotRun(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"fstab": `/dev/a  /a  ext4  defaults  check
/dev/b  /b  f2fs  defaults  check=optional,formattable
/dev/c  /c  vfat  defaults  check
LABEL=d /d  ext2  defaults  formattable
`,
		"system/bin/fsck.f2fs": "no run bit",
		"system/bin/mkfs.f2fs": "#!/bin/absent\n",
		"system/bin/fsck.vfat": "#!/system/bin/sh\n",
		"system/bin/mkfs.ext2": "#!/system/bin/sh\n",
	})
	r := rig.Seinit(t, "check", system).OK(t)
	rig.Contains(t, r.Stdout,
		"fstab:3: warning: the checker of /a cannot start: /system/bin/e2fsck is missing",
		"run: seinit add "+system+" e2fsprogs\n",
		"fstab:4: warning: the checker of /b cannot start: /system/bin/fsck.f2fs is not executable",
		"fstab:4: warning: the formatter of /b cannot start", "/bin/absent",
		"fstab:6: warning: /d is never formatted")
	if n := strings.Count(r.Stdout, "warning:"); n != 4 {
		t.Errorf("got %d warnings, want 4:\n%s", n, r.Stdout)
	}
}

func TestTheBootDiskIsFoundByItsPartition(t *testing.T) {
	t.Parallel()
	const uuid = "01234567-89ab-cdef-0123-456789abcdef"
	other := partitioned(t, "label: gpt\nsize=1M,name=vault\nsize=1M,name=other\n")
	own := partitioned(t, "label: gpt\nsize=1M,name=boot,uuid="+uuid+"\nsize=1M,name=vault\n")
	rig.Guest(t, prelude+`
for link in /dev/block/by-name/*; do echo ${link##*/} $(readlink $link); done
ls -a /dev | grep probe; denials
`, slices.Concat(drive(other, "10", ""), drive(own, "11", ""), []string{
		"--append=androidboot.boot_part_uuid=" + strings.ToUpper(uuid),
		"--append=androidboot.boot_devices=pci0000:00/0000:00:10.0",
	})...).Want(t, `
boot /dev/block/vdc1
vault /dev/block/vdc2
vdc /dev/block/vdc`)
}
