// Package powercut_test cuts the power while a guest saves properties, installs packages and replaces its policy.
package powercut_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

var namedSets = workload{
	name: "named",
	step: "setprop persist.named.$n value$n",
	check: `getprop | awk -v acked=$acked '{ have[$0] } END { for (n = 1; n <= acked; n++)
			if (!(("[persist.named." n "]: [value" n "]") in have)) { print "lost " n; bad = 1 }; exit bad }'
		if ls /data/property | grep damaged; then exit 1; fi`,
}

// Between two setprops the disk is mostly idle. This keeps it busy, so that cuts land inside a save.
var rapidSets = workload{
	name:  "counter",
	step:  "/probe count persist.counter $((n * 20 - 20)) $((n * 20))",
	check: "[ $(getprop persist.counter 0) -ge $((acked * 20)) ]",
}

// The step is the guest's half of 'seinit push'. The policy in force must be the last acknowledged one, or the next,
// and the record of its image must be whole.
var policyPushes = workload{
	name: "policy",
	step: `tar -C /policies/$((n % 4)) -c sepolicy | /system/bin/adbd --receive /data/security/current/
		setprop selinux.reload_policy 1`,
	check: `[ $(getprop selinux.policy.reload) = ok ] && [ $(getenforce) = Enforcing ] ||
			{ getprop selinux.policy.reason; false; }
		if dmesg | grep 'accepted is damaged'; then exit 1; fi
		[ $acked = 0 ] || sha256sum /policies/$((acked % 4))/sepolicy /policies/$(((acked + 1) % 4))/sepolicy |
			grep -q $(getprop selinux.policy.sha256)`,
}

// In turn, a is updated and b is installed or removed. The packages must be as the last acknowledged
// step left them, or the one after it; each must run, and a must still have its uid and data.
var installs = workload{
	name: "pm",
	step: `case $((n % 4)) in
		1|3) pm install /apks/a$(((n + 1) / 2 % 4)).apk ;;
		2) pm install /apks/b.apk ;;
		0) pm uninstall b || [ ! -e /data/app/b ] ;;
		esac >/dev/null 2>&1`,
	check: `if [ $acked = 0 ]; then pm install /apks/a0.apk >/dev/null; run-as a sh -c 'echo kept > note'; sync; fi
		after() { echo "10000 kept $((($1 + 1) / 2 % 4)) $([ $(($1 % 4)) -lt 2 ] || echo runs)"; }
		names=$(pm list | cut -d' ' -f1 | xargs)
		found="$(pm start a) $([ "$names" = a ] || pm start b)"
		[ "$found" = "$(after $acked)" ] || [ "$found" = "$(after $((acked + 1)))" ] ||
			{ echo "after step $acked: $found"; false; }
		[ "$(ls -A /data/app | grep -v ^.last-uid | xargs) / $(ls -A /data/data | xargs)" = "$names / $names" ] ||
			{ ls -A /data/app /data/data; false; }`,
}

func TestSoakPowerCuts(t *testing.T) {
	t.Parallel()
	cuts := 3
	if os.Getenv("SEINIT_SOAK") == "1" {
		cuts = 200
	}
	system, apks := rig.System(t, nil), t.TempDir()
	pack := func(file, manifest, script string) {
		dir := t.TempDir()
		rig.Write(t, filepath.Join(dir, "manifest"), "program=main\n"+manifest)
		// The line that matters comes last, so that a program cut short is noticed.
		rig.Write(t, filepath.Join(dir, "main"), "#!/system/bin/sh\n"+strings.Repeat("# padding\n", 5000)+script)
		rig.Seinit(t, "app", "pack", dir, "--system", system, "--key", "mine",
			"-o", filepath.Join(apks, file+".apk")).OK(t)
	}
	pack("b", "name=b", "touch note && echo runs")
	args := []string{system, "--add", apks + ":/apks", "--add", rig.Program(t, "./test/property/probe") + ":/probe"}
	for i := range 4 {
		pack(fmt.Sprint("a", i), fmt.Sprint("name=a\nversion=", i), fmt.Sprint("echo $USER_ID $(cat note) ", i))
		rule := fmt.Sprintf("bool number%d true;\n", i)
		policy := rig.Policy(t, rig.System(t, map[string]string{"sepolicy/x.te": rule}))
		args = append(args, "--add", fmt.Sprintf("%s/sepolicy:/policies/%d/sepolicy", policy, i))
	}
	powerCuts(t, cuts, []workload{namedSets, rapidSets, policyPushes, installs}, args...)
}
