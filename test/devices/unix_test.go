package devices

import (
	"path/filepath"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// unixDaemon uses each folder as a daemon would, with no rights but those of the macros.
const unixDaemon = `#!/system/bin/sh
for dir in /tmp /var/tmp /dev/shm /run/daemon /var/run/daemon /var/log/daemon; do
	mkdir -p $dir/sub && echo 1 >$dir/sub/a && mv $dir/sub/a $dir/file && ln $dir/file $dir/sub/b && rm -r $dir/sub
done
cat /var/lib/seed /dev/stdin /dev/fd/0
cat /proc/sys/kernel/ngroups_max /sys/devices/system/cpu/online >/dev/null
echo by path >/dev/stderr
`

func unixSystem(t *testing.T) string {
	t.Helper()
	return rig.System(t, map[string]string{
		"system/bin/daemon": unixDaemon,
		"system/etc/passwd": "www-data:x:33:33::/var/www:/bin/false\r\nshell:x:2000:2000:mine:/data:/bin/sh",
		"var/lib/seed":      "from the image\n",
		"tmp/kept":          "kept\n",
		"system/etc/init/daemon.rc": `
on boot
    mkdir /run/daemon 0755 www-data
    mkdir /var/log/daemon 0755 www-data
service daemon /system/bin/daemon
    user www-data
    group nogroup
    oneshot
`,
		"sepolicy/file_contexts": "/system/bin/daemon u:object_r:daemon_exec:s0\n",
		"sepolicy/daemon.te": `type daemon, domain;
type daemon_exec, file_type, exec_type;
init_daemon_domain(daemon) use_shell_tools(daemon)
use_tmp(daemon) use_run(daemon) use_var(daemon)
`,
	})
}

const unixScript = prelude + `
getprop --wait init.svc.daemon stopped --timeout 90s
await sh -c 'initctl log daemon | grep "by path"'; initctl log daemon
stat -c '%n %a' /tmp /var/tmp /dev/shm /run /var
stat -c '%U:%G' /tmp/file /dev/shm/file /run/daemon/file /var/log/daemon/file | uniq
cat /tmp/kept
grep -E '^(root|system|shell|www-data):' /etc/passwd; grep ^inet: /etc/group
grep -w localhost /etc/hosts
`

const unixOutput = `
from the image
by path
/tmp 1777
/var/tmp 1777
/dev/shm 1777
/run 755
/var 755
www-data:nobody
kept
www-data:x:33:33::/var/www:/bin/false
shell:x:2000:2000:mine:/data:/bin/sh
root:x:0:0::/:/bin/sh
system:x:1000:1000::/:/bin/false
inet:x:3003:
127.0.0.1 localhost
::1 localhost
`

func TestAServiceFindsWhatUnixProgramsExpect(t *testing.T) {
	t.Parallel()
	const labelScript = `
for f in /tmp /run /var /dev/shm /tmp/file /dev/shm/file /run/daemon/file /var/log/daemon/file; do
	ls -dZ $f | cut -d: -f3
done | xargs
denials
`
	const labels = "tmp_file run_file var_file shm_file daemon_tmp_file daemon_tmp_file daemon_run_file daemon_var_file"
	t.Run("container", func(t *testing.T) {
		t.Parallel()
		rig.Container(t, unixScript, unixSystem(t)).Want(t, unixOutput)
	})
	t.Run("initramfs", func(t *testing.T) {
		t.Parallel()
		rig.Guest(t, unixScript+labelScript, unixSystem(t)).Want(t, unixOutput+labels)
	})
	t.Run("ext4", func(t *testing.T) {
		t.Parallel()
		image := filepath.Join(t.TempDir(), "image")
		rig.Seinit(t, "image", unixSystem(t), "--format=ext4", "--variant=debug", "-o", image).OK(t)
		rig.Guest(t, unixScript+labelScript, "--image", image).Want(t, unixOutput+labels)
	})
}

// A policy from before /dev was a tmpfs lacks the rights that this test takes away.
func TestAPolicyForDevtmpfsKeepsIt(t *testing.T) {
	t.Parallel()
	system := rig.System(t, nil)
	rig.Replace(t, system+"/sepolicy/ueventd.te", "allow ueventd self:process setfscreate;", "")
	rig.Replace(t, system+"/sepolicy/kernel.te", "{ device tmpfs rootfs }", "{ device rootfs }")
	rig.Guest(t, prelude+settle+`
awk '$2 == "/dev" { print $3 }' /proc/mounts
insmod /lib/modules/loop.ko; settle
ls -Z /dev/loop7 /dev/block/loop7 | cut -d: -f3
getprop init.mount.data
denials
`, system, "--extra-module=loop").Want(t, "devtmpfs\nblock_device\nblock_device\nmounted")
}

func TestAnFstabMayReplaceTheFoldersInMemory(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/etc/init/steps.rc": steps(`all
mkdir /data/var
mkdir /data/var/sub
mount tmpfs none /data/var/sub
mount none none /data rshared
mount_all /more.fstab`, "undo\numount_all /more.fstab\numount_all /more.fstab"),
		"more.fstab": "/data/var /var none rbind defaults\ntmpfs /tmp tmpfs size=1m defaults\n",
	})
	rig.Guest(t, runRC+`
step all; ls /var; stat -f -c '%b * %S' /tmp | bc
step undo; awk '$2 ~ /^.(var|tmp|data.)/ { print $2 }' /proc/mounts
denials
`, system).Want(t, "sub\n1048576\n/tmp\n/var\n/data/var/sub")
}
