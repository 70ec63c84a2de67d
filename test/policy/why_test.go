package policy_test

import (
	"encoding/json"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// The service lab meets one denial of each kind.
var lab = map[string]string{
	"sepolicy/lab.te": `
type lab, domain;
type lab_closed, file_type;
type lab_switched, file_type;
type lab_open, file_type;
type lab_quiet, file_type;
bool lab_reads false;
domain_trans(init, shell_exec, lab)
use_shell_tools(lab)
unix_socket_connect(lab, property, init)
if (lab_reads) { allow lab lab_switched:file r_file_perms; }
allow lab { lab_open lab_quiet }:file { r_file_perms ioctl };
allowxperm lab lab_open:file ioctl 0x5413;
dontauditxperm lab lab_quiet:file ioctl 0x5413;
`,
	"sepolicy/file_contexts": `
/system/closed u:object_r:lab_closed:s0
/system/switched u:object_r:lab_switched:s0
/system/high u:object_r:lab_open:s0:c1
/system/open u:object_r:lab_open:s0
/system/quiet u:object_r:lab_quiet:s0
`,
	"system/closed": "x", "system/switched": "x", "system/high": "x", "system/open": "x", "system/quiet": "x",
	"system/lab.sh": `
cat /system/closed /system/switched /system/high
stty -F /system/open
stty -F /system/quiet
setprop wlan.driver.status x
`,
	"system/etc/init/lab.rc": `
service lab /system/bin/sh /system/lab.sh
    seclabel u:r:lab:s0
    disabled
    oneshot
`,
}

func TestWhyExplainsRealDenials(t *testing.T) {
	t.Parallel()
	system := rig.System(t, lab)
	log := rig.Guest(t, `
echo 0 > /proc/sys/kernel/printk_ratelimit
start lab
until dmesg | grep -q 'denied.*property=wlan' && dmesg | grep -q 'denied.*lab_quiet'; do sleep 0.2; done
dmesg`, system).OK(t).Stdout
	logFile := rig.File(t, "dmesg", log)
	type finding struct {
		Source, Target, Cause, Rule string
		Fix                         []string
	}
	explain := func(policy string) map[string]finding {
		var findings []finding
		report := rig.Seinit(t, "why", "--json", "--policy", policy, logFile).OK(t).Stdout
		if err := json.Unmarshal([]byte(report), &findings); err != nil {
			t.Fatal(err)
		}
		byCause := map[string]finding{}
		for _, f := range findings {
			byCause[f.Target+" "+f.Cause] = f
		}
		return byCause
	}
	policy := filepath.Join(rig.Policy(t, system), "sepolicy")
	found := explain(policy)
	for key, fix := range map[string]string{
		"lab_closed missing-rule":  "allow lab lab_closed:file r_file_perms;",
		"lab_switched boolean":     "setsebool lab_reads on",
		"lab_open constraint":      "source u:r:lab:s0, target u:object_r:lab_open:s0:c1",
		"lab_open ioctl":           "allowxperm lab lab_open:file ioctl 0x5401;",
		"lab_quiet ioctl":          "allowxperm lab lab_quiet:file ioctl 0x5401;",
		"system_prop missing-rule": "set_prop(lab, system_prop)",
	} {
		if !slices.Contains(found[key].Fix, fix) {
			t.Errorf("%s: want the fix %q among %+v", key, fix, found)
		}
	}

	// Init's own line, and the kernel's, in another tool.
	audit2allow := rig.Run(t, exec.Command("audit2allow", "-p", policy, "-i", logFile)).OK(t).Stdout
	rig.Contains(t, audit2allow, "allow lab lab_closed:file read;", "allow lab system_prop:property_service set;")

	// The proposed rules compile, and are enough.
	var rules []string
	for _, f := range found {
		rules = append(rules, f.Rule)
	}
	rig.Write(t, filepath.Join(system, "sepolicy", "proposed.te"), strings.Join(rules, "\n"))
	for key, f := range explain(filepath.Join(rig.Policy(t, system), "sepolicy")) {
		if f.Rule != "" {
			t.Errorf("%s still needs %s", key, f.Rule)
		}
	}
}
