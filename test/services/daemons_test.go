package services

import (
	"slices"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// saver takes a moment to save on SIGTERM. It leaves its service's session, environment, output and parent.
const saver = `#!/bin/sh
[ "$2" ] || exec env -i /bin/setsid /bin/sh -c "/bin/sh $0 $1 detached </dev/null >/dev/null 2>&1 &"
trap '/bin/sleep 0.3; echo saved >/dev/$1.saved; kill -KILL $!; exit' TERM
/bin/sleep 1000 &
echo $$ >/dev/$1.pid
wait
`

// detached starts a service that runs saver, and sets pid.
const detached = `detached() { start $1; await "test -s /dev/$1.pid"; pid=$(cat /dev/$1.pid); }
gone() { test -e /proc/$pid && echo "$pid is still there"; }
`

// stopSteps hold with and without cgroups.
var stopSteps = steps{{
	name: "a stop lets a detached, paused process save",
	rc: `
service saves /bin/sh -c "/system/bin/saver saves; exec sleep 1000"
    stop_timeout 120
    disabled`,
	script: detached + "detached saves; kill -STOP $pid; stop saves; state saves stopped; gone; cat /dev/saves.saved",
	want:   "saved",
}, {
	name: "a plain stop kills it, and no other service's",
	rc: `
service killed /bin/sh -c "/system/bin/saver killed; exec sleep 1000"
    disabled
service spared /bin/sh -c "/system/bin/saver spared; exec sleep 1000"
    disabled`,
	script: detached + `
detached spared; detached killed; stop killed; state killed stopped; gone
ls /dev/killed.*; test -e /proc/$(cat /dev/spared.pid) && echo spared`,
	want: "/dev/killed.pid\nspared",
}, {
	name: "a stop lets a child save that has reset its limits and left the session",
	rc: `
service resets /bin/sh -c "busybox sh -c 'ulimit -x 9; exec setsid sh /system/bin/saver resets child' & wait"
    stop_timeout 120
    disabled`,
	script: detached + "detached resets; stop resets; state resets stopped; gone; cat /dev/resets.saved",
	want:   "saved",
}, {
	name: "a stop lets an orphan save whose service has no mark",
	rc: `
service unmarked /bin/sh -c "(sh /system/bin/saver unmarked orphan &); exec sleep 1000"
    rlimit locks 9 9
    stop_timeout 120
    disabled`,
	script: detached + "detached unmarked; stop unmarked; state unmarked stopped; gone; cat /dev/unmarked.saved",
	want:   "saved",
}, {
	name: "a restart after a crash waits for it",
	rc: `
service crashes /bin/sh -c "cat /dev/crashes.saved 2>/dev/null && exit; /system/bin/saver crashes; exec sleep 1000"
    stop_timeout 120
    disabled`,
	script: detached + `
detached crashes; initctl signal crashes KILL; await '! initctl status crashes | grep -q ^state.*running'
start crashes; said crashes .; initctl log crashes | uniq; stop crashes`,
	want: "saved",
}, {
	name: "stop_timeout names the signal",
	rc: `
service quits /bin/sh -c "trap 'echo got USR2; kill -KILL $$!; exit' USR2; sleep 1000 & echo up; wait"
    stop_timeout 120 USR2
    disabled`,
	script: "start quits; said quits up; stop quits; state quits stopped; initctl log quits | grep got",
	want:   "got USR2",
}, {
	name: "initctl signal reaches the main process alone",
	rc: `
service reloads /bin/sh -c "trap 'echo reloaded' HUP; sleep 1000 & echo $$!; while :; do wait; done"
    disabled`,
	script: `
start reloads; said reloads .; initctl signal reloads HUP; said reloads reloaded
grep -o sleeping /proc/$(initctl log reloads | head -n 1)/status; stop reloads`,
	want: "sleeping",
}, {
	name: "a daemon that forks is told so",
	rc:   `service forks /bin/sh -c "setsid sleep 1000 &"` + "\n oneshot\n disabled",
	script: `
run forks; field forks 'last exit'; field forks warning | grep -o 'must stay in the foreground'`,
	want: "exited with status 0, and forked into the background\nmust stay in the foreground",
}}

var unixSteps = steps{{
	name: "a plain user opens its own output",
	rc: `
service reopens /bin/sh -c "echo one >/dev/stdout; echo two >>/dev/stderr; cat /dev/stdin; echo three >/dev/fd/1"
    user nobody
    seclabel u:r:two:s0
    oneshot
    disabled`,
	script: "run reopens",
	want:   "one\ntwo\nthree",
}, {
	name: "so does a confined root",
	rc: `
service confined /bin/sh -c "echo one >/dev/stdout; echo two >>/dev/stderr"
    seclabel u:r:two:s0
    oneshot
    disabled`,
	script: "run confined",
	want:   "one\ntwo",
}, {
	name:   "notify after dropping root",
	rc:     `service drops /bin/sh -c "exec probe notify-as 9999"` + "\n notify\n disabled",
	script: "start drops; state drops running; events drops",
	want:   "started with pid N\nready",
}, {
	name: "notify from a helper that ends at once",
	rc: `
service helped /bin/sh -c "probe notify STATUS=no; echo no; read </dev/go; probe notify 'A=b"\n"READY=1'; sleep 1000"
    notify
    user shell
    disabled`,
	script: `
mkfifo -m 666 /dev/go; start helped; said helped no; getprop init.svc.helped; echo >/dev/go; state helped running`,
	want: "starting",
}, {
	name:   "notify from a detached process",
	rc:     `service far /bin/sh -c "(setsid probe notify-as 0 &); exec sleep 1000"` + "\n notify\n disabled",
	script: "start far; state far running",
}, {
	name: "no notify from outside",
	rc:   `service silent /bin/sh -c "echo $$NOTIFY_SOCKET; exec sleep 1000"` + "\n notify\n disabled",
	script: `
start silent; said silent notify; export NOTIFY_SOCKET=$(initctl log silent)
for uid in 0 9999; do probe notify-as $uid >/dev/sent.$uid & await "test -s /dev/sent.$uid"; done
for i in $(seq 20); do probe notify STATUS=flush; done; getprop init.svc.silent`,
	want: "starting",
}, {
	name: "a mount namespace sees later mounts",
	rc: `
service apart /bin/sh -c "getprop --wait t.mounted 1; echo kept >/dev/later/note; mount -t tmpfs t /dev/own"
    namespace mnt
    oneshot
    disabled
on property:t.mount=1
    mkdir /dev/later
    mkdir /dev/own
    mount tmpfs t /dev/later
    setprop t.mounted 1`,
	script: "start apart; setprop t.mount 1; state apart stopped; cat /dev/later/note; grep -c /dev/own /proc/mounts",
	want:   "kept\n0",
}}

func TestDaemonsInAContainer(t *testing.T) {
	t.Parallel()
	r := slices.Concat(stopSteps, unixSteps).inContainer(t, "/system/bin/saver", saver)
	rig.Contains(t, r.Console, "service forks: its main process left 1 process behind",
		"uid 0, on the notify socket of silent is ignored", "uid 9999, on the notify socket of silent is ignored")
}

var kernelSteps = steps{{
	name: "a process that has moved to another cgroup",
	rc: `
service moves /bin/sh -c "/system/bin/saver moves; exec sleep 1000"
    stop_timeout 120
    disabled`,
	script: detached + `
detached moves; echo $pid >/sys/fs/cgroup/cgroup.procs; stop moves; state moves stopped; gone; cat /dev/moves.saved`,
	want: "saved",
}, {
	name: "a process without the mark, in a cgroup of the service's own",
	rc: `
service nests /bin/sh -c "/system/bin/saver nests; exec sleep 1000"
    rlimit locks 9 9
    stop_timeout 120
    disabled`,
	script: detached + `
detached nests; cd /sys/fs/cgroup; mkdir nests.service/inner; echo $pid >nests.service/inner/cgroup.procs
stop nests; state nests stopped; cat /dev/nests.saved; await '! test -e nests.service'`,
	want: "saved",
}, {
	name: "a failure's last lines are errors, which a quiet console shows",
	rc:   `service fails /bin/sh -c "seq 11; exit 3"` + "\n oneshot\n disabled",
	script: `
run fails >/dev/null; dmesg -r | sed -n 's/pid [0-9]*//; s/^<11>.*\] \(.*fails.*\)/\1/p' | sed -n '1,2p;$p'`,
	want: "init: service fails () exited with status 3\nfails: 2\nfails: 11",
}, {
	name:   "no denial",
	script: "dmesg | grep denied",
}}

// TestDaemonsOnAKernel ends with the watchdog armed.
func TestDaemonsOnAKernel(t *testing.T) {
	t.Parallel()
	all := slices.Concat(stopSteps, unixSteps, kernelSteps)
	tree := withTestDomains(t)
	rig.Replace(t, tree+"/system/etc/init/watchdogd.rc", "watchdogd 10 20", "watchdogd 10 300")
	args := withProbe(t, system(t, all.rc(), "/system/bin/saver", saver))
	r := guest(t, all.script(), append(args, tree, "--module=softdog", "--append=androidboot.watchdog=1")).OK(t)
	all.check(t, r)
	t.Run("init takes over the watchdog", func(t *testing.T) {
		rig.Contains(t, r.Console, "watchdogd: feeding", "shutting down", "watchdog did not stop",
			"init: feeding /dev/watchdog until the end", "init: powering off")
		lacks(t, r.Console, "disarming", "scontext=u:r:init:s0")
	})
}

func TestStopsWhereInitGetsNoCgroups(t *testing.T) {
	t.Parallel()
	const forbid = "on early-init\n write /sys/fs/cgroup/cgroup.max.descendants 0\n"
	r := guest(t, stopSteps.script(), system(t, forbid+stopSteps.rc(), "/system/bin/saver", saver)).OK(t)
	stopSteps.check(t, r)
	rig.Contains(t, r.Console, "/bin/sh gets no cgroup")
}
