package services

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

func checkClean(t *testing.T, disk string) {
	t.Helper()
	const path = "PATH=$PATH:/usr/sbin:/sbin; "
	r := rig.Run(t, exec.Command("sh", "-c", path+`e2fsck -fn "$0" && dumpe2fs -h "$0"`, disk)).OK(t)
	lacks(t, r.Stdout, "needs_recovery", "not clean")
}

func TestShutdownOrder(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	const trap = `#!/bin/sh
trap 'echo $1 >>/data/order; kill -KILL $!; exit' TERM
sleep 1000 & : >/dev/armed.$$; wait
`
	const script = `
await 'test $(ls /dev/armed.* | wc -l) = 4'
setprop t.stuck 1; await 'initctl actions | grep -q "it is at wait_for_prop"'`
	r := container(t, script, append(system(t, `
service polite /trap polite
    stop_timeout 20
service last /trap last
    shutdown critical
    stop_timeout 20
service deaf /bin/sh -c "trap '' TERM; touch /dev/armed.deaf; exec sleep 1000"
service parent /bin/sh -c "setsid /trap polite & exec sleep 1000"
    stop_timeout 20
on boot
    setprop ro.build.shutdown_timeout 1
on property:t.stuck=1
    wait_for_prop t.never 1
on shutdown
    trigger farewell
on farewell
    exec -- /bin/sh -c "sleep 0.1; echo action >>/data/order"
`, "/trap", trap), "--data", data)).OK(t)
	if got := rig.Read(t, filepath.Join(data, "order")); got != "action\npolite\npolite\nlast\n" {
		t.Errorf("the order was:\n%s%s", got, r)
	}
	rig.Contains(t, r.Console,
		"shutting down: SIGTERM", "service deaf (pid", "killed by SIGKILL", "service last", "powering off")
}

func TestRequestsToShutDown(t *testing.T) {
	t.Parallel()
	const rc = `
service critical /bin/false
    disabled
    critical target=recovery
service fragile /bin/false
    disabled
    oneshot
    reboot_on_failure reboot,fragile
on property:t.go=1
    powerctl reboot,rc
`
	const fail = "for i in 1 2 3 4 5; do start critical; state critical restarting; done"
	const rebootedToday = "setprop persist.init.svc.last_fatal_reboot_epoch $(date +%s); "
	for _, c := range []struct{ name, script, why, end string }{
		{"reboot -p", "reboot -p; echo went on", "shutting down: sys.powerctl", "powering off"},
		{"poweroff", "poweroff; echo went on", "shutting down: sys.powerctl", "powering off"},
		{"halt", "halt; echo went on", "shutting down: sys.powerctl", "powering off"},
		{"busybox's poweroff", "busybox poweroff -n", "shutting down: SIGUSR2", "powering off"},
		{"busybox's halt", "busybox halt -n", "shutting down: SIGUSR1", "powering off"},
		{"SIGPWR", "kill -PWR 1", "shutting down: SIGPWR", "powering off"},
		{"a target", "reboot bootloader", "shutting down: sys.powerctl", `rebooting into "bootloader"`},
		{"powerctl", "setprop t.go 1", "shutting down: /system/etc/init/test.rc:9", `rebooting into "rc"`},
		{"reboot_on_failure", "start fragile", "shutting down: service fragile failed", `rebooting into "fragile"`},
		{"critical", fail, "shutting down: critical service critical keeps failing", `rebooting into "recovery"`},
		{"critical, twice in a day", rebootedToday + fail + "; exit", "already rebooted", "powering off"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := container(t, c.script+"; sleep 1000", system(t, rc))
			rig.Contains(t, r.Console, c.why, c.end)
			lacks(t, r.Stdout, "went on")
		})
	}
}

// A user image has no adbd to ask, so the host presses the power button.
func TestSIGTERMToTheHostShutsAUserImageDown(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	image, disk, log := filepath.Join(dir, "image"), filepath.Join(dir, "data.img"), filepath.Join(dir, "console")
	const rc = "on property:sys.boot_completed=1\n write /dev/kmsg booted\\n\n"
	tree := rig.System(t, map[string]string{"system/etc/init/test.rc": rc})
	rig.Seinit(t, "image", tree, "--format", "initramfs", "--variant", "user", "-o", image).OK(t)
	boot := rig.Command(t, "boot", "--image", image, "--accel", "tcg", "--data", disk, "--console-log", log)
	if err := boot.Start(); err != nil {
		t.Fatal(err)
	}
	wait.Until(t, "the boot", func() bool {
		console, _ := os.ReadFile(log) // absent at first
		return strings.Contains(string(console), "] booted")
	})
	if err := errors.Join(boot.Process.Signal(syscall.SIGTERM), boot.Wait()); err != nil {
		t.Errorf("%v\n%s", err, rig.Read(t, log))
	}
	rig.Contains(t, rig.Read(t, log), "init: shutting down", "reboot: Power down")
	checkClean(t, disk)
}

// The service needs longer than the host waits for a system that runs a script.
func TestSIGTERMToTheHostAllowsForStopTimeout(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	const rc = `
service slow /bin/sh -c "trap 'sleep 16; echo saved >/data/note; exit' TERM; sleep 1000 & : >/data/armed; wait"
    stop_timeout 60
`
	boot := rig.Command(t, append([]string{"boot", "--container", "--data", data}, system(t, rc)...)...)
	if _, err := boot.StdinPipe(); err != nil { // open, so that the shell stays
		t.Fatal(err)
	}
	if err := boot.Start(); err != nil {
		t.Fatal(err)
	}
	wait.Until(t, "the service's start", func() bool {
		_, err := os.Stat(filepath.Join(data, "armed"))
		return err == nil
	})
	if err := errors.Join(boot.Process.Signal(syscall.SIGTERM), boot.Wait()); err != nil {
		t.Error(err)
	}
	rig.Contains(t, rig.Read(t, filepath.Join(data, "note")), "saved")
}
