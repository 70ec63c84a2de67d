package host

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"unicode/utf16"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestContainer(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"system/etc/init/test.rc": `
service worker /system/bin/sleep 600
    class main
    user system
on property:test.ping=*
    setprop test.pong ${test.ping}
`})
	added, data := oddFolder(t), filepath.Join(oddFolder(t), "data")
	rig.Write(t, filepath.Join(added, "sub/tool"), "#!/bin/sh\necho tool\n")
	rig.Write(t, filepath.Join(added, "passwd"), "shell:x:2000:2000::/:/bin/sh\nsystem:x:1000:1000::/:/bin/sh\n")
	r := rig.Container(t, `
cat /proc/1/comm; getprop ro.boot.mode; getprop init.svc.worker; /opt/sub/tool
ls /sys/class/net | grep -x -e lo -e 'e.*'
setprop test.ping 1; getprop --wait test.pong 1
awk '$2 == "/sys" || $2 == "/proc/sys" { print $2, substr($4, 1, 2) }' /proc/mounts
for try in 'system net.a' 'shell net.a' 'shell debug.a'; do
	set -- $try; su $1 -c "setprop $2 1" 2>/dev/null; echo $try $?
done
setprop persist.kept yes
readlink /proc/1/ns/mnt >&2; for ns in pid net ipc uts; do readlink /proc/1/ns/$ns; done >&2
grep CapEff /proc/1/status >&2
`, system, "--data", data, "--add", added+":/opt", "--add", added+"/passwd:/etc", "--append", `androidboot.mode="a b"`)
	r.Want(t, "init\na b\nrunning\ntool\nlo\n/sys ro\n/proc/sys ro\nsystem net.a 0\nshell net.a 1\nshell debug.a 0")
	for _, kind := range []string{"mnt", "pid", "net", "ipc", "uts"} {
		ours, _ := os.Readlink("/proc/self/ns/" + kind)
		if !strings.Contains(r.Stderr, kind+":[") || strings.Contains(r.Stderr, ours) {
			t.Errorf("the container has no %s namespace of its own:\n%s", kind, r.Stderr)
		}
	}
	rig.Contains(t, r.Stderr,
		"CapEff:"+regexp.MustCompile(`CapBnd:(.*)`).FindStringSubmatch(rig.Read(t, "/proc/self/status"))[1])
	rig.Container(t, "getprop persist.kept", "--data", data).Want(t, "yes")
}

func TestEndingAContainer(t *testing.T) {
	t.Parallel()
	u, data := newUser(t), t.TempDir()
	c := u.boot(t, "c", "--container", "--data", data)
	refused(t, rig.Container(t, "true", "--data", data), 125, "is in use")
	refused(t, u.seinit(t, "boot", "--container", "--name", "c"), 1, "already running")
	c.stop(t, syscall.SIGKILL)
	refused(t, u.seinit(t, "shell", "true"), 1, "no system is running")

	c = u.boot(t, "c", "--container", "--data", data)
	if status := c.stop(t, syscall.SIGTERM); status != 0 {
		t.Errorf("exit status %d", status)
	}
	rig.Contains(t, rig.Read(t, c.stderr), "init: shutting down: SIGTERM", "service adbd", "the container exits")
	if left, _ := os.ReadDir(u.temp); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

func TestAScriptOwnsOutputAndStatus(t *testing.T) {
	t.Parallel()
	const clean = "echo 'out é'\ncat <<END >&2\nerr\nEND\nsleep 600 &\nread line || exit 42\n"
	wide := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode([]rune(strings.ReplaceAll(clean, "\n", "\r\n"))) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	for _, script := range []string{
		clean,
		"\ufeff# 注释\r\n" + strings.TrimSpace(strings.ReplaceAll(clean, "\n", "\r\n")),
		"# caf\xe9\n" + clean,
		string(wide),
	} {
		if r := rig.Container(t, script); r.Stdout != "out é\n" || r.Stderr != "err\n" || r.Status != 42 {
			t.Errorf("%q: status %d\n%s", script, r.Status, r)
		}
	}
}

func TestAScriptThatDoesNotEndWell(t *testing.T) {
	t.Parallel()
	t.Run("empty", func(t *testing.T) { rig.Container(t, "").Want(t, "") })
	t.Run("killed", func(t *testing.T) { refused(t, rig.Container(t, "kill -9 $$"), 137) })
	t.Run("look-alike character", func(t *testing.T) {
		refused(t, rig.Container(t, "true\nsetprop a\u00a0b"), 125, "script:2: error: no-break space")
	})
	t.Run("timeout", func(t *testing.T) {
		refused(t, rig.Container(t, "sleep 600", "--timeout", "1s"), 124, "timed out after 1s")
	})
	t.Run("power off", func(t *testing.T) {
		r := rig.Container(t, "echo last words; reboot -p; sleep 600")
		refused(t, r, 125, "the system went down", "before the script had ended", "init: shutting down")
		if r.Stdout != "last words\n" {
			t.Errorf("the script's output is %q", r.Stdout)
		}
	})
	t.Run("broken init", func(t *testing.T) {
		broken := rig.File(t, "init", "#!/bin/sh\necho broken; exit 9\n")
		r := rig.Container(t, "true", "--no-check", "--add", broken+":/init")
		refused(t, r, 125, "did not come up", "exit status 9", "broken")
	})
}

// A guest stands in for the host. It runs the same init.rc twice: as its own, to show that every
// line has an effect that the test can see, and in a container that forbids nothing, where /sys,
// /proc/sys, selinuxfs and the devices are all there and writable and no variable says "container".
func TestInitInAContainerChangesNothingShared(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"system/etc/init/shared.rc": `
on property:test.meddle=1
    write /proc/sys/vm/swappiness 7
    write /sys/kernel/mm/ksm/sleep_millisecs 77
    chmod 0666 /sys/kernel/mm/ksm/run
    write /dev/kmsg meddled
    insmod /lib/modules/dummy.ko
    hostname meddled
    setenforce 1
    setprop test.meddled 1

on property:test.inside=1
    start watchdogd
    setprop selinux.reload_policy 1
    setprop test.meddle 1

on property:sys.boot_completed=1 && property:ro.container=1
    setprop test.inside 1

on property:test.meddled=1 && property:ro.container=1
    setprop sys.powerctl reboot
`})
	r := rig.Guest(t, `
state() {
	echo swappiness $(cat /proc/sys/vm/swappiness)
	echo sysfs $(cat /sys/kernel/mm/ksm/sleep_millisecs)
	echo mode $(stat -c %a /sys/kernel/mm/ksm/run)
	echo log $(dmesg | grep -c -e meddled -e ' init: ' -e ' ueventd: ' -e ' adbd: ')
	echo modules $(cut -d' ' -f1 /proc/modules)
	echo name $(hostname)
	echo enforce $(getenforce)
	echo policy $(dmesg | grep -c type=1403)
	echo uevents $(cat /sys/kernel/uevent_seqnum)
	echo mounts $(md5sum </proc/mounts)
}
mkdir /mnt/root && cd /mnt/root && mkdir proc sys dev data lib
cp -a /init /*.rc /*.prop /fstab /sepolicy /*_contexts /property_owners /system /bin /etc . && cp -a /lib/modules lib
echo dummy.ko >>lib/modules/modules.load
state >/tmp/before
env -i unshare -mpf sh -c 'mount -t proc proc proc; mount -o rbind /sys sys; mount -t tmpfs tmpfs dev
	cp -a /dev/null /dev/kmsg /dev/vda dev; exec chroot . /init' 2>/tmp/log
echo container $? $(grep -c 'shutting down' /tmp/log)
state | diff /tmp/before -
echo machine
setprop test.meddle 1; getprop --wait test.meddled 1
setprop selinux.reload_policy 1
state | grep -vxFf /tmp/before | cut -d' ' -f1
cat /tmp/log >&2
`, system, "--append", "androidboot.selinux=permissive", "--extra-module", "dummy", "--no-check")
	r.Want(t, "container 0 1\nmachine\nswappiness\nsysfs\nmode\nlog\nmodules\nname\nenforce\npolicy\nuevents")
}

// This runs in a guest, because it takes an entry in /etc/subuid. The guest has no apt either.
func TestContainerWithoutRoot(t *testing.T) {
	t.Parallel()
	out := filepath.Dir(filepath.Dir(rig.Command(t).Path))
	system := rig.System(t, map[string]string{
		"system/etc/passwd": "ann:x:5000:5000::/data/ann:/bin/sh\nbob:x:5001:5001::/data/bob:/bin/sh\n",
		"system/etc/subuid": "ann:100000:65536\n",
		"system/etc/subgid": "ann:100000:65536\n",
	})
	args := []string{system, "--add", out + "/bin:/opt/bin", "--add", out + "/lib/seinit/amd64:/opt/lib/seinit/amd64",
		"--add", rig.Policy(t, system) + ":/opt/policy"}
	for _, name := range []string{"runc", "newuidmap", "newgidmap", "unshare"} {
		args = append(append(args, "--add", toolPath(t, name)+":/opt/bin/"), rig.AddPrograms(t, toolPath(t, name))...)
	}
	// runc cannot leave an initramfs.
	r := rig.Guest(t, `
mount -t tmpfs tmpfs /mnt; cp /opt/bin/new?idmap /mnt; chmod u+s /mnt/*; chmod 755 /data
for name in ann bob; do mkdir /data/$name; chown $name /data/$name; done
echo 'tr -s " " </proc/1/uid_map; mkdir /x; touch /x/y; chown -R 1000 /x; getprop sys.boot_completed' >/dev/s
echo 'stat -c "%a %U" /fstab' >>/dev/s; /opt/bin/seinit new --overlay /data/t
echo '/fstab log log 0400' >/data/t/fs_config; chmod -R a+rX /data/t
boot='PATH=/mnt:/opt/bin:/bin TMPDIR=$HOME XDG_RUNTIME_DIR=$HOME \
	seinit boot /data/t --container --script /dev/s --policy /opt/policy'
su bob -c "$boot"; echo $?
su ann -c "$boot"; echo $?
su ann -c "$boot --busybox /bin/busybox --shell /bin/sh"; echo $?
ls /data/ann | grep -c seinit-
:`, "--image", build(t, "ext4", append(args, "--variant", "debug")...), "--append", "androidboot.selinux=disabled")
	r.Want(t, "125\n125\n 0 5000 1\n 1 100000 65536\n1\n400 log\n0\n0")
	rig.Contains(t, r.Stderr, "/etc/subuid grants bob no range", "this machine has no apt-get",
		"--busybox FILE", "--shell FILE", "--kernel FILE")
}
