package policy_test

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// station is a daemon with a domain and no rights. It keeps state, a pid file and a scratch file, reads the kernel's
// files, drives a device, logs, sets a property and serves a page as another user.
var station = map[string]string{
	"sepolicy/station.te": "type station, domain;\ndomain_trans(init, shell_exec, station)\n",
	"system/station.sh": `
umask 022
echo $$ >/run/station.pid
read load rest </proc/loadavg
echo "load $load" >/tmp/page
cat /tmp/page >/data/www/index.new && mv /data/www/index.new /data/www/index.html
rm -f /tmp/page
echo starting >/dev/kmsg
head -c 1 /dev/cpu_dma_latency >/dev/null && echo device
httpd -p 8080 -u 9999:9999 -h /data/www && wget -qO- http://127.0.0.1:8080/
setprop station.state up
`,
	"system/etc/init/station.rc": `
on post-fs-data
    mkdir /data/www 0755 root root

service station /system/bin/sh /system/station.sh
    seclabel u:r:station:s0
    disabled
    oneshot
`,
}

var labelLine = regexp.MustCompile(`(?m)^# (\w+_contexts): (.*\n)`)

// The system enforces throughout, so each round sees only the denials that the last one uncovered.
func TestFollowingWhyEndsEveryDenial(t *testing.T) {
	t.Parallel()
	const mostRounds = 4
	system := rig.System(t, station)
	for round := 0; ; round++ {
		boot := rig.Guest(t, `
echo 0 > /proc/sys/kernel/printk_ratelimit
start station
until [ "$(getprop init.svc.station)" = stopped ]; do sleep 0.2; done
# Records reach the log in order, so this denial is the last.
runcon u:r:watchdogd:s0 true 2>/dev/null
until dmesg | grep -q 'denied.*watchdogd'; do sleep 0.2; done
echo == output; initctl log station; getprop station.state
echo == denials; dmesg | grep 'avc: *denied' | grep -v watchdogd; true`, system).OK(t)
		log := boot.Section(t, "denials")
		if strings.TrimSpace(log) == "" {
			t.Logf("no denial after %d rounds", round)
			rig.Contains(t, boot.Section(t, "output"), "device", "load ", "up")
			return
		}
		advice := rig.Seinit(t, "why", "--te", "--policy", system, rig.File(t, "dmesg", log)).OK(t).Stdout
		t.Logf("round %d:\n%s", round+1, advice)
		if round == mostRounds {
			t.Fatalf("denials are left after %d rounds:\n%s", round, log)
		}
		files := map[string]string{"station.te": advice}
		for _, m := range labelLine.FindAllStringSubmatch(advice, -1) {
			files[m[1]] += m[2]
		}
		rig.Append(t, filepath.Join(system, "sepolicy"), files)
	}
}
