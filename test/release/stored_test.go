package release_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// additions make the tree that the release wrote into a user's own: a confined service with a socket, and a device.
var additions = map[string]string{
	"system/bin/greeter": "#!/system/bin/sh\necho hello\nsetprop sys.greeted 1\nexec sleep 600\n",
	"system/etc/init/greeter.rc": `
service greeter /system/bin/greeter
    class main
    user system
    socket greeter stream 0660 system system
`,
	"sepolicy/greeter.te": `
type greeter, domain;
type greeter_exec, exec_type, file_type;
init_daemon_domain(greeter)
allow greeter { shell_exec system_file }:file rx_file_perms;
allow greeter devtty_device:chr_file rw_file_perms;
set_prop(greeter, system_prop)
`,
	"sepolicy/file_contexts": "/system/bin/greeter u:object_r:greeter_exec:s0\n",
}

func oldTree(t *testing.T) string {
	t.Helper()
	tree := filepath.Join(t.TempDir(), "tree")
	oldSeinit(t, "new", tree)
	rig.Append(t, tree, additions)
	return tree
}

// useTheService starts, stops and looks at the tree's service. It prints serviceWorks.
const (
	useTheService = `
getprop --wait sys.greeted 1
stop greeter; getprop --wait init.svc.greeter stopped; start greeter; getprop --wait init.svc.greeter running
ps -Z $(initctl --json status greeter | sed -n 's/.*"pid": \([0-9]*\).*/\1/p') | grep -o u:r:greeter:s0
initctl log greeter | head -n 1
ls -Z /dev/vda /dev/null | tr -s ' '
getenforce
`
	serviceWorks = `u:r:greeter:s0
hello
u:object_r:block_device:s0 /dev/vda
u:object_r:null_device:s0 /dev/null
Enforcing`
)

// wantNoDenial looks at the whole console, so it covers the shutdown too. The release has none in these boots.
func wantNoDenial(t *testing.T, r rig.Result) {
	t.Helper()
	rig.Contains(t, r.Console, "SELinux:")
	for line := range strings.Lines(r.Console) {
		if strings.Contains(line, "avc:  denied") {
			t.Error(line)
		}
	}
}

func TestATreeOfTheRelease(t *testing.T) {
	t.Parallel()
	tree := oldTree(t)
	t.Run("boots with no denial", func(t *testing.T) {
		r := rig.Guest(t, useTheService+"ip route | grep default", tree,
			"--network", "--qemu-arg=-set", "--qemu-arg=netdev.net.restrict=on")
		r.Want(t, serviceWorks+"\ndefault via 10.0.2.2 dev eth0")
		wantNoDenial(t, r)
	})
	t.Run("boots in a container", func(t *testing.T) {
		rig.Container(t, "getprop --wait sys.greeted 1; getprop init.svc.greeter", tree).Want(t, "running")
	})
	t.Run("makes a user image", func(t *testing.T) {
		rig.Seinit(t, "image", tree, "--format", "ext4", "-o", filepath.Join(t.TempDir(), "root.img")).OK(t)
	})
	t.Run("makes a disk image that boots with no denial", func(t *testing.T) {
		image := filepath.Join(t.TempDir(), "root.img")
		rig.Seinit(t, "image", tree, "--variant", "debug", "--format", "ext4", "-o", image).OK(t)
		r := rig.Guest(t, "getprop --wait sys.greeted 1; getenforce", "--image", image)
		r.Want(t, "Enforcing")
		wantNoDenial(t, r)
	})
}

func TestAnImageOfTheRelease(t *testing.T) {
	t.Parallel()
	tree := oldTree(t)
	for _, format := range []string{"ext4", "initramfs"} {
		t.Run(format, func(t *testing.T) {
			image := filepath.Join(t.TempDir(), "image")
			oldSeinit(t, "image", tree, "--variant", "debug", "--format", format, "-o", image)
			r := rig.Guest(t, useTheService, "--image", image)
			r.Want(t, serviceWorks)
			wantNoDenial(t, r)
		})
	}
}

// filesInVar add a service whose domain, under any policy, reads a file that the image has in /var.
var filesInVar = map[string]string{
	"var/lib/greeting": "hello\n",
	"system/etc/init/reader.rc": `
service reader /system/bin/sh -c "cat /var/lib/greeting"
    seclabel u:r:reader:s0
    user system
    disabled
    oneshot
`,
	"sepolicy/reader.te": readerPolicy,
}

const readerPolicy = `
type reader, domain;
domain_trans(init, shell_exec, reader)
allow reader { shell_exec system_file }:file rx_file_perms;
allow reader devtty_device:chr_file rw_file_perms;
`

// useDevicesAndFolders adds devices, restarts ueventd and runs the reader. It prints devicesAndFoldersWork.
const (
	useDevicesAndFolders = `
await() {
	typeset deadline=$((SECONDS + 90))
	until eval "$1" >/dev/null 2>&1; do (( SECONDS < deadline )) || { echo "timed out: $1"; exit 1; }; sleep 0.1; done
}
insmod /lib/modules/loop.ko
await '[ $(stat -c %a /dev/block/loop7) = 600 ] && ls -Z /dev/block/loop7 | grep block_device'
await 'dmesg | grep "for the power button"'
ls -Z /dev/input/event0 /dev/loop0 | tr -s ' '
chmod 0640 /dev/loop0
restart ueventd; await '[ $(dmesg | grep -c "ueventd: coldboot") = 2 ]'
stat -c %a /dev/loop0
rmmod loop; await '[ ! -e /dev/block/loop0 ]'
start reader; await 'initctl log reader | grep hello'; getprop --wait init.svc.reader stopped
ls -RZ /run /tmp /var /dev/shm 2>/dev/null | grep unlabeled
dmesg | grep 'ueventd: .*denied'; true
`
	devicesAndFoldersWork = `
u:object_r:input_device:s0 /dev/input/event0
u:object_r:block_device:s0 /dev/loop0
640`
)

func TestADataDiskOfTheRelease(t *testing.T) {
	t.Parallel()
	tree, work := oldTree(t), t.TempDir()
	rig.Write(t, work+"/app/manifest", "name=a.b\nprogram=main\n")
	rig.Write(t, work+"/app/main", "#!/system/bin/sh\n[ -f note ] || echo \"$1\" >note\necho $USER_ID $(cat note)\n")
	oldSeinit(t, "app", "pack", work+"/app", "--system", tree, "--key", "mine", "-o", work+"/a.apk")
	override := oldTree(t)
	rig.Append(t, override, map[string]string{"sepolicy/override.te": "bool overridden true;\n" + readerPolicy})
	oldSeinit(t, "policy", "build", override+"/sepolicy", "-o", work+"/policy", "-D", "target_build_variant=userdebug")

	const store = `set -e
setprop persist.kept 'é value'
pm install /work/a.apk; pm start a.b written
cd /work/policy; cp sepolicy file_contexts property_contexts /data/security/current/
setprop selinux.reload_policy 1
`
	oldSeinit(t, "boot", tree, "--accel", "tcg", "--timeout", "5m", "--add", work+":/work",
		"--data", work+".img", "--script", rig.File(t, "script", store))

	const load = `getprop persist.kept; pm start a.b lost; getsebool overridden; getprop selinux.policy.path`
	const stored = "é value\n10000 written\noverridden --> on\n/data/security/current/sepolicy"
	// The release kept no record of the override's image. Once it is adopted, it belongs to this one.
	const changeImage = `echo '# changed' >>/property_contexts
		setprop selinux.reload_policy 1; getprop selinux.policy.path; getprop selinux.policy.reason`
	const passedOver = "\n/sepolicy\nthe override /data/security/current/sepolicy belongs to another image's policy"
	for name, system := range map[string]string{"its own tree": tree, "today's default system": rig.System(t, nil)} {
		rig.Append(t, system, filesInVar)
		t.Run("under "+name, func(t *testing.T) {
			disk := filepath.Join(t.TempDir(), "data.img")
			rig.Run(t, exec.Command("cp", "--sparse=always", work+".img", disk)).OK(t)
			r := rig.Guest(t, load+useDevicesAndFolders+changeImage, system, "--data", disk, "--extra-module=loop")
			r.Want(t, stored+devicesAndFoldersWork+passedOver)
			wantNoDenial(t, r)
		})
	}
}
