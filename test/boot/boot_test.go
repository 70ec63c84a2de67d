// Package boot_test follows a real kernel from init's first instruction to a serving system.
package boot_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestDefaultSystem(t *testing.T) {
	t.Parallel()
	r := rig.Guest(t, `
		echo == mode and domains
		getenforce
		tr '\0' '\n' </proc/1/attr/current
		id -Z
		getprop ro.boot.colour
		cat /sys/fs/selinux/deny_unknown; echo
		echo == labels
		for f in /init /dev /dev/null /dev/vda /dev/socket /dev/socket/property_service /dev/__properties__ \
			/dev/__properties__/u:object_r:system_prop:s0 /sys/kernel/uevent_seqnum \
			/sys/power/state /data /data/security/current
		do ls -dZ $f; done
		echo == data and daemons
		grep ' /data ' /proc/mounts | cut -d' ' -f3
		ps -Z | grep -o '^u:r:[a-z]*d:s0' | sort -u
		echo == orphans
		orphan=$(sh -c 'sleep 0.1 >/dev/null & echo $!')
		while [ -e /proc/$orphan ]; do sleep 0.1; done
		echo reaped`, "--append", "androidboot.colour=green")
	r.WantSections(t, `
== mode and domains
Enforcing
u:r:init:s0
u:r:shell:s0
green
1
== labels
u:object_r:init_exec:s0 /init
u:object_r:device:s0 /dev
u:object_r:null_device:s0 /dev/null
u:object_r:block_device:s0 /dev/vda
u:object_r:socket_device:s0 /dev/socket
u:object_r:property_socket:s0 /dev/socket/property_service
u:object_r:properties_device:s0 /dev/__properties__
u:object_r:system_prop:s0 /dev/__properties__/u:object_r:system_prop:s0
u:object_r:sysfs:s0 /sys/kernel/uevent_seqnum
u:object_r:sysfs_power:s0 /sys/power/state
u:object_r:system_data_file:s0 /data
u:object_r:security_file:s0 /data/security/current
== data and daemons
ext4
u:r:adbd:s0
u:r:ueventd:s0
== orphans
reaped`)
	rig.Contains(t, r.Console, "SELinux: Loaded policy from /sepolicy", "SELinux is enforcing", "reboot: Power down")
	// The kernel names each class and permission that it has and the policy lacks.
	for _, bad := range []string{"avc:  denied", "not defined in policy"} {
		if strings.Contains(r.Console, bad) {
			t.Errorf("the console says %q:\n%s", bad, r.Console)
		}
	}
}

func TestDemo(t *testing.T) {
	t.Parallel()
	demo := exec.CommandContext(t.Context(), filepath.Join(corpus.Checkout(t), "scripts", "demo"),
		"--accel", "tcg", "--timeout", "5m")
	rig.Contains(t, rig.Run(t, demo).OK(t).Stdout,
		"allow {unconfineddomain -shell} property_type:property_service set;",
		"\nEnforcing\nu:r:init:s0\n",
		"# setprop wlan.driver.status test_ok\n# getprop wlan.driver.status\ntest_ok\n",
		"# setprop selinux.reload_policy 1\n# setprop wlan.driver.status test_fail\n",
		"u:r:shell:s0 may not set u:object_r:system_prop:s0", "(exit 1)\n# getprop wlan.driver.status\ntest_ok\n",
		"SELinux: Loaded policy from /data/security/current/sepolicy\n",
		"avc: received policyload notice (seqno=2)\n",
		"avc:  denied  { set } for property=wlan.driver.status pid=",
		" uid=0 gid=0 scontext=u:r:shell:s0 tcontext=u:object_r:system_prop:s0 tclass=property_service permissive=0\n",
		"init: sys_prop: permission denied uid:0 name:wlan.driver.status\n",
		"# getprop selinux.policy.path\n/data/security/current/sepolicy\n",
		"test_again\n", "may not set", "(exit 1)")
}

func TestModes(t *testing.T) {
	t.Parallel()
	for arg, want := range map[string][]string{
		"androidboot.selinux=permissive": {"Permissive", "SELinux is permissive"},
		"androidboot.selinux=disabled":   {"Disabled", "SELinux is off: androidboot.selinux=disabled"},
		"lsm=yama":                       {"Disabled", "it needs CONFIG_SECURITY_SELINUX"},
	} {
		t.Run(arg, func(t *testing.T) {
			t.Parallel()
			r := rig.Guest(t, `getenforce; setprop a.b c; getprop a.b; ls -d /data/security`, "--append", arg)
			r.Want(t, want[0]+"\nc\n/data/security")
			rig.Contains(t, r.Console, want[1])
		})
	}
}

func TestABrokenImageStartsNothingAndSaysWhy(t *testing.T) {
	t.Parallel()
	policy := rig.Read(t, filepath.Join(rig.Policy(t, rig.System(t, nil)), "sepolicy"))
	// The host would refuse to build these images, so a script damages them and then becomes init.
	for name, c := range map[string]struct{ damage, want string }{
		"missing":   {"rm /sepolicy", "no policy: open /sepolicy: no such file"},
		"empty":     {": >/sepolicy", "/sepolicy: the policy is empty"},
		"truncated": {"cp /half /sepolicy", "/sepolicy: the kernel refused it"},
		"link":      {"mv /sepolicy /real; ln -s real /sepolicy", "refusing /sepolicy: it is a symbolic link"},
		"contexts":  {"printf '\\n/a -x b\\n' >/file_contexts", "/file_contexts:2: error:"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			script := "#!/system/bin/sh\nPATH=/system/bin\n" + c.damage + "\nexec /init\n"
			r := rig.Guest(t, "echo started", "--append", "rdinit=/damage",
				"--add", rig.File(t, "half", policy[:len(policy)/2])+":/half",
				"--add", rig.File(t, "damage", script)+":/damage")
			if r.Status != 125 || r.Stdout != "" || strings.Contains(r.Console, "goroutine") ||
				strings.Contains(r.Console, "Kernel panic") {
				t.Errorf("status %d\n%s", r.Status, r)
			}
			rig.Contains(t, r.Stderr, c.want)
		})
	}
}

func TestInitRefusesToRunAsAnotherProcess(t *testing.T) {
	t.Parallel()
	r := rig.Container(t, "/init")
	if r.Status != 2 || !strings.Contains(r.Stderr, "must be PID 1") {
		t.Errorf("status %d\n%s", r.Status, r)
	}
}

func TestTheShellHasOneRightToSetProperties(t *testing.T) {
	t.Parallel()
	text, err := os.ReadFile(filepath.Join(corpus.Checkout(t), "rootfs", "sepolicy", "unconfined.te"))
	if err != nil {
		t.Fatal(err)
	}
	const line = "\nallow unconfineddomain property_type:property_service set;\n"
	rig.Contains(t, string(text), line)
	system := rig.System(t, nil)
	rig.Replace(t, filepath.Join(system, "sepolicy", "unconfined.te"), line,
		"\nneverallow shell property_type:property_service set;\n")
	rig.Policy(t, system)
}

func TestTheUserVariantDoesNotRunWithoutSELinux(t *testing.T) {
	t.Parallel()
	image := filepath.Join(t.TempDir(), "initramfs")
	rig.Seinit(t, "image", "--format", "initramfs", "-o", image).OK(t)
	r := rig.Seinit(t, "boot", "--accel", "tcg", "--timeout", "5m", "--image", image, "--console",
		"--console-log", image+".log", "--append", "lsm=yama")
	console := rig.Read(t, image+".log")
	rig.Contains(t, console, "init: cannot boot: the user variant runs only under SELinux", "CONFIG_SECURITY_SELINUX")
	if r.Status == 0 || strings.Contains(console, "started service") {
		t.Errorf("status %d\n%s", r.Status, console)
	}
}
