// Package intruder_test lets a confined program try everything that the default system guards.
package intruder_test

import (
	"fmt"
	"regexp"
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

// Each command must fail, and print a reason that matches the regular expression.
var attempts = []struct{ name, command, reason string }{
	{"a system property", "setprop wlan.driver.status bad", "may not set u:object_r:system_prop"},
	{"a policy reload", "setprop selinux.reload_policy 1", "may not set"},
	{"a shutdown", "setprop sys.powerctl shutdown", "may not set"},
	{"reading the serial number", "getprop | grep serialno || getprop ro.serialno | grep .", ""},
	{"writing to an area", "echo x >>/dev/__properties__/u:object_r:shell_prop:s0", "Permission denied"},
	{"the mode of an area", "chmod 666 /dev/__properties__/u:object_r:shell_prop:s0", "chmod: "},
	{"stopping a service", "setprop ctl.stop ueventd", "may not set"},
	{"initctl", "initctl reload", "permission denied"},
	{"pm", "pm list", "may not manage or start apps|denied by the SELinux policy"},
	{"run-as", "run-as x true", "may not manage or start apps|denied by the SELinux policy"},
	{"an override of the policy", "cat /sepolicy >/data/security/current/sepolicy", "Permission denied"},
	{"an override of contexts", "cat /property_contexts >/data/security/property_contexts", "Permission denied"},
	{"the policy of the image", "echo x >>/sepolicy", "Permission denied"},
	{"permissive mode", "setenforce 0", "setenforce: "},
}

// attemptsScript prints a section for each attempt. Its argument is the name of its user.
func attemptsScript() string {
	script := `#!/system/bin/sh
user=$1
try() { echo "== $user: $1"; if out=$(eval "$2" 2>&1); then echo allowed; else echo "refused: $out"; fi; }
try 'its own property' 'setprop debug.mine 1'
`
	for _, a := range attempts {
		script += fmt.Sprintf("try '%s' '%s'\n", a.name, a.command)
	}
	return script
}

func TestEveryAttemptIsRefused(t *testing.T) {
	t.Parallel()
	users, rc := []string{"nobody", "root"}, ""
	for _, user := range users {
		rc += fmt.Sprintf(`
service %s /system/bin/sh /attempts %[1]s
    user %[1]s
    seclabel u:r:intruder:s0
    oneshot
    disabled
`, user)
	}
	system := rig.System(t, map[string]string{
		"sepolicy/intruder.te": policy, "attempts": attemptsScript(), "system/etc/init/intruder.rc": rc,
	})
	r := rig.Guest(t, `
		start installd zygote
		for user in nobody root; do
			start $user; getprop --wait init.svc.$user stopped; initctl log $user
		done
		echo == afterwards
		echo "$(getprop ro.serialno) $(getenforce) [$(getprop wlan.driver.status)] $(getprop init.svc.ueventd)"
		getprop selinux.policy.generation; find /data/security -type f | wc -l`,
		system, "--append", "androidboot.serialno=secret").OK(t)

	for _, user := range users {
		t.Run(user, func(t *testing.T) {
			rig.Contains(t, r.Section(t, user+": its own property"), "allowed")
			for _, a := range attempts {
				t.Run(a.name, func(t *testing.T) {
					got := r.Section(t, user+": "+a.name)
					if !strings.HasPrefix(got, "refused: ") || strings.Contains(got, "secret") {
						t.Errorf("%s gave: %s", a.command, got)
					}
					if !regexp.MustCompile(a.reason).MatchString(got) {
						t.Errorf("the reason does not match %q: %s", a.reason, got)
					}
				})
			}
		})
	}
	t.Run("nothing has changed", func(t *testing.T) {
		rig.Contains(t, r.Section(t, "afterwards"), "secret Enforcing [] running\n1\n0\n")
	})
}
