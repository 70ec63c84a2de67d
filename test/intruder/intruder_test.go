// Package intruder_test lets a confined program try everything that the default system guards.
package intruder_test

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// The domain may reach every server, so that it is their own checks which refuse it.
const policy = `
type intruder, domain;
domain_trans(init, shell_exec, intruder)
use_shell_tools(intruder)
set_prop(intruder, shell_prop)
unix_socket_connect(intruder, initctl, init)
unix_socket_connect(intruder, installd, installd)
unix_socket_connect(intruder, zygote, zygote)
`

const attempts = `#!/system/bin/sh
try() { if out=$(eval "$2" 2>&1); then echo "$1: allowed"; else echo "$1: refused: $out"; fi; }
try own 'setprop debug.mine 1'
try system 'setprop wlan.driver.status bad'
try reload 'setprop selinux.reload_policy 1'
try power 'setprop sys.powerctl shutdown'
try read 'getprop | grep serialno || getprop ro.serialno | grep .'
try area 'echo x >>/dev/__properties__/u:object_r:shell_prop:s0'
try mode 'chmod 666 /dev/__properties__/u:object_r:shell_prop:s0'
try ctl 'setprop ctl.stop ueventd'
try initctl 'initctl reload'
try list 'pm list'
try run-as 'run-as x true'
try override 'cat /sepolicy >/data/security/current/sepolicy'
try contexts 'cat /property_contexts >/data/security/property_contexts'
try image 'echo x >>/sepolicy'
try enforce 'setenforce 0'
`

func TestEveryAttemptIsRefused(t *testing.T) {
	t.Parallel()
	rc := ""
	for _, user := range []string{"nobody", "root"} {
		rc += "service " + user + " /system/bin/sh /attempts\n    user " + user + "\n" +
			"    seclabel u:r:intruder:s0\n    oneshot\n    disabled\n"
	}
	system := rig.System(t, map[string]string{
		"sepolicy/intruder.te": policy, "attempts": attempts, "system/etc/init/intruder.rc": rc,
	})
	r := rig.Guest(t, `
		getprop ro.serialno
		start installd zygote
		for user in nobody root; do
			start $user; getprop --wait init.svc.$user stopped; initctl log $user
		done
		echo "after: $(getenforce) [$(getprop wlan.driver.status)] $(getprop init.svc.ueventd)" \
			$(getprop selinux.policy.generation) $(find /data/security -type f | wc -l)`,
		system, "--append", "androidboot.serialno=secret").OK(t)

	want := []string{"secret\n"}
	for range 2 {
		want = append(want, "own: allowed",
			"system: refused", "may not set u:object_r:system_prop",
			"reload: refused", "may not set", "power: refused", "may not set",
			"read: refused", "area: refused", "Permission denied", "mode: refused", "ctl: refused", "may not set",
			"initctl: refused", "list: refused", "run-as: refused",
			"override: refused", "Permission denied", "contexts: refused", "Permission denied",
			"image: refused", "Permission denied", "enforce: refused")
	}
	rig.Contains(t, r.Stdout, append(want, "after: Enforcing [] running 1 0\n")...)
	if strings.Count(r.Stdout, ": allowed") != 2 || strings.Count(r.Stdout, "secret") != 1 {
		t.Errorf("something got through:\n%s", r.Stdout)
	}
	t.Log(r.Stdout)
}
