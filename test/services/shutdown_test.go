package services

import (
	"os/exec"
	"path/filepath"
	"testing"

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
	r := container(t, `await 'test $(ls /dev/armed.* | wc -l) = 4'; setprop t.stuck 1; sleep 0.1`, append(system(t, `
service polite /trap polite
service last /trap last
    shutdown critical
service deaf /bin/sh -c "trap '' TERM; touch /dev/armed.deaf; exec sleep 1000"
service parent /bin/sh -c "setsid /trap polite & exec sleep 1000"
on boot
    setprop ro.build.shutdown_timeout 2
on property:t.stuck=1
    wait_for_prop t.never 1
on shutdown
    trigger farewell
on farewell
    exec -- /bin/sh -c "sleep 0.1; echo action >>/data/order"
`, "/trap", "#!/bin/sh\ntrap 'echo $1 >>/data/order; exit' TERM; touch /dev/armed.$$; sleep 1000 & wait\n"), "--data", data)).OK(t)
	if got := rig.Read(t, filepath.Join(data, "order")); got != "action\npolite\npolite\nlast\n" {
		t.Errorf("the order was:\n%s%s", got, r)
	}
	rig.Contains(t, r.Console, "shutting down: SIGTERM", "service deaf (pid", "killed by SIGKILL", "service last", "powering off")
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
	for script, want := range map[string][]string{
		"reboot -p; echo went on": {"shutting down: sys.powerctl", "powering off"},
		"reboot bootloader":       {`rebooting into "bootloader"`},
		"setprop t.go 1":          {"shutting down: /system/etc/init/test.rc:9", `rebooting into "rc"`},
		"start fragile":           {"shutting down: service fragile failed", `rebooting into "fragile"`},
		fail:                      {"shutting down: critical service critical keeps failing", `rebooting into "recovery"`},
		"setprop persist.init.svc.last_fatal_reboot_epoch $(date +%s); " + fail + "; exit": {"already rebooted", "powering off"},
	} {
		r := container(t, script+"; sleep 1000", system(t, rc))
		rig.Contains(t, r.Console, want...)
		lacks(t, r.Stdout, "went on")
	}
}
