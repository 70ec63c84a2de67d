package host

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestHotReloadOnARM(t *testing.T) {
	t.Parallel()
	for arch, machine := range map[string]string{"arm64": "aarch64", "arm": "armv7l"} {
		t.Run(arch, func(t *testing.T) {
			t.Parallel()
			policy, data := stricterPolicy(t), filepath.Join(oddFolder(t), "data.img")
			r := rig.Guest(t, `uname -m; getenforce; tr -d '\0' </proc/1/attr/current; echo
grep -c '^/dev/vda /data ext4 rw' /proc/mounts
setprop wlan.driver.status test_ok; getprop wlan.driver.status
cp /second /data/security/current/sepolicy
setprop selinux.reload_policy 1
setprop wlan.driver.status test_fail; echo "status $?"
getprop wlan.driver.status
`, "--arch", arch, "--cpus", "2", "--data", data, "--add", policy+":/second")
			r.Want(t, machine+"\nEnforcing\nu:r:init:s0\n1\ntest_ok\nstatus 1\ntest_ok")
			rig.Contains(t, r.Console, "SELinux: Loaded policy from /data/security/current/sepolicy",
				"avc: received policyload notice",
				"avc:  denied  { set } for property=wlan.driver.status",
				"init: sys_prop: permission denied uid:0 name:wlan.driver.status")
			if n := strings.Count(r.Console, "avc:  denied"); n != 1 {
				t.Errorf("%d denials, want only that of the set:\n%s", n, r)
			}
			systemTool(t, "e2fsck", "-fn", data).OK(t)
			if systemTool(t, "debugfs", "-R", "cat /security/current/sepolicy", data).Stdout != rig.Read(t, policy) {
				t.Error("the second policy is not on the disk")
			}
		})
	}
}

func TestARunningMachine(t *testing.T) {
	t.Parallel()
	u, dir := newUser(t), oddFolder(t)
	data, system := filepath.Join(dir, "data.img"), filepath.Join(dir, "system")
	u.seinit(t, "new", system).OK(t)
	rig.Write(t, filepath.Join(system, "lib/modules/modules.load"),
		"\ufeff# 模块\r\n-nosuch\r\n\tdummy \r\nvirtio-rng.ko")
	rig.Write(t, filepath.Join(system, "lib/modules/modules.extra"), "softdog\n")
	machine := u.boot(t, "vm", system, "--accel", "tcg", "--data", data)
	shell := func(t *testing.T, args ...string) rig.Result {
		return u.seinit(t, append([]string{"shell", "--name", "vm"}, args...)...)
	}

	t.Run("the shell has its domain, and no network", func(t *testing.T) {
		shell(t, "id -Z; ls /sys/class/net | grep -v dummy").Want(t, "u:r:shell:s0\nlo")
	})
	t.Run("the listed modules are there", func(t *testing.T) {
		shell(t, "cut -d' ' -f1 /proc/modules | grep -E 'dummy|rng|softdog'").Want(t, "virtio_rng\ndummy")
		shell(t, "ls /lib/modules/soft*; grep -c ' virtio_rng$' /lib/modules/modules.alias").
			Want(t, "/lib/modules/softdog.ko\n1")
	})
	t.Run("its disk is locked", func(t *testing.T) {
		refused(t, rig.Guest(t, "true", "--data", data), 125, data, "is in use")
	})
	t.Run("two systems are told apart by name", func(t *testing.T) {
		u.boot(t, "beside", "--container")
		refused(t, u.seinit(t, "shell", "true"), 1, "2 systems are running (beside, vm)", "--name")
		u.seinit(t, "shell", "--name", "beside", "getenforce").Want(t, "Disabled")
	})
	t.Run("a terminal", func(t *testing.T) { useTerminal(t, u, "vm") })
	t.Run("a push replaces a link, and not its target", func(t *testing.T) {
		u.seinit(t, "push", "--name", "vm", rig.File(t, "sh", "#!/bin/busybox true\n"), "/bin/cut").OK(t)
		shell(t, "ls -Z /bin/cut; busybox echo whole").Want(t, "u:object_r:system_file:s0 /bin/cut\nwhole")
	})
	t.Run("the link comes back after adbd restarts, with no denial", func(t *testing.T) {
		refused(t, shell(t, "setprop ctl.restart adbd; sleep 600"), 125, "lost")
		shell(t, "! dmesg | grep 'avc:  denied'").Want(t, "")
	})
	t.Run("a pushed policy takes effect", func(t *testing.T) {
		shell(t, "setprop", "wlan.driver.status", "test_ok").OK(t)
		u.seinit(t, "push", "--name", "vm", stricterPolicy(t), "/data/security/current/sepolicy").OK(t)
		shell(t, "setprop", "selinux.reload_policy", "1").OK(t)
		refused(t, shell(t, "setprop", "wlan.driver.status", "test_fail"), 1, "u:r:shell:s0 may not set")
	})
	t.Run("that policy survives a power cut, and the disk is free at once", func(t *testing.T) {
		machine.stop(t, syscall.SIGKILL)
		refused(t, rig.Guest(t, "setprop wlan.driver.status again", "--data", data), 1, "u:r:shell:s0 may not set")
	})
}

func TestInterruptingAMachine(t *testing.T) {
	t.Parallel()
	u, log := newUser(t), filepath.Join(t.TempDir(), "console")
	machine := u.boot(t, "vm", "--accel", "tcg", "--script",
		rig.File(t, "s", "ip route >/tmp/new; mv /tmp/new /tmp/routes; sleep 600"),
		"--console-log", log, "--network")
	u.seinit(t, "shell", "until grep -s default /tmp/routes; do sleep 0.1; done").
		Want(t, "default via 10.0.2.2 dev eth0")
	if status := machine.stop(t, os.Interrupt); status != 130 {
		t.Errorf("exit status %d", status)
	}
	rig.Contains(t, rig.Read(t, log), "init: shutting down")
	if left, _ := os.ReadDir(u.temp); len(left) > 0 {
		t.Errorf("left behind: %v", left)
	}
}

// The kernel comes without its configuration, so that only the boot can tell what it lacks.
func TestOwnKernelWithoutSELinuxThatPanics(t *testing.T) {
	t.Parallel()
	kernel := filepath.Join(oddFolder(t), "bzImage")
	rig.Write(t, kernel, rig.Read(t, cached(t, "amd64", "kernel")))
	u := newUser(t)
	machine := u.boot(t, "vm", "--accel", "tcg", "--script", rig.File(t, "s", "setprop test.started 1; sleep 600"),
		"--kernel", kernel, "--modules", cached(t, "amd64", "modules"), "--append", "lsm=yama")
	u.seinit(t, "shell", "getprop --wait test.started 1").OK(t)
	u.seinit(t, "shell", "echo c >/proc/sysrq-trigger")
	_ = machine.Wait() // the status is checked below
	r := rig.Result{Status: machine.ProcessState.ExitCode(), Stderr: rig.Read(t, machine.stderr)}
	refused(t, r, 125, "SELinux is off: the kernel needs CONFIG_SECURITY_SELINUX",
		"the system went down: the kernel panicked: sysrq", "last lines")
}

func TestOwnKernelWithoutVirtio(t *testing.T) {
	t.Parallel()
	kernel := rig.File(t, "bzImage", rig.Read(t, cached(t, "amd64", "kernel")))
	refused(t, rig.Guest(t, "true", "--kernel", kernel), 125, "did not come up",
		"CONFIG_VIRTIO_PCI and CONFIG_VIRTIO_CONSOLE")
}

func TestTheSerialConsoleHasAShell(t *testing.T) {
	t.Parallel()
	cmd := newUser(t).command(t, "boot", "--accel", "tcg", "--timeout", "5m", "--console")
	terminal := onTerminal(t, cmd)
	rig.Expect(t, terminal, "# ")
	fmt.Fprint(terminal, "id -Z\r")
	rig.Expect(t, terminal, "u:r:shell:s0")
	fmt.Fprint(terminal, "reboot -p\r")
	rig.Expect(t, terminal, "reboot: Power down")
	must.Do(t, cmd.Wait())
}

func TestAMachineThatHangs(t *testing.T) {
	t.Parallel()
	// With -S the processor never starts.
	r := rig.Seinit(t, "boot", "--accel", "tcg", "--qemu-arg=-S", "--timeout", "0.5",
		"--script", rig.File(t, "s", "true"))
	refused(t, r, 124, "timed out after 500ms, before the boot had completed", "printed nothing")
}
