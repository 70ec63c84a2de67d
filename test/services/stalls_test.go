package services

import (
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// loopIsFree proves that init still starts, reaps and restarts, by a service that needs no disk.
const loopIsFree = `
before=$(field healthy restarts); restart healthy; await "test \$(field healthy restarts) -gt $before"
`

// TestDiskThatDoesNotAnswer freezes /data, and mounts on /dev/dead a filesystem whose server never replies.
// Every option and command that names a file gets one there.
func TestDiskThatDoesNotAnswer(t *testing.T) {
	t.Parallel()
	const hanging = "program file namespace terminal pidfile socket"
	list := steps{{
		name: "launches hang, and the loop does not",
		rc: `
service healthy /bin/sh -c "exec sleep 1000"
service program /dev/dead/program
    disabled
service file /bin/sh
    disabled
    file /dev/dead/file r
service namespace /bin/sh
    disabled
    enter_namespace net /dev/dead/net
service terminal /bin/sh
    disabled
    console dead/tty
service pidfile /bin/sh
    disabled
    writepid /dev/dead/pid
service socket /bin/sh
    disabled
    socket on-data/s stream 600`,
		script: `
for s in ` + hanging + `; do start $s 2>/dev/null & done
for s in ` + hanging + `; do await "initctl status $s | grep -qE '^(state: *starting|cannot start)'"; done
` + loopIsFree,
	}, {
		name: "a pid file on the frozen disk holds up no start",
		rc:   `service writes /bin/sh -c "exec sleep 1000"` + "\n disabled\n writepid /data/writes.pid",
		script: `
start writes; restart writes; await 'test $(field writes restarts) = 1'; getprop init.svc.writes`,
		want: "running",
	}, {
		name: "a command waits beside the loop",
		rc:   "on property:t.load=1\n load_exports /dev/dead/exports",
		script: `
setprop t.load 1; await 'initctl actions | grep -q "running: it is at load_exports"'` + loopIsFree,
	}, {
		name: "a process that cannot be killed is given up",
		rc:   `service stuck /bin/sh -c "echo writing; echo x >/data/stuck"` + "\n disabled",
		script: `
start stuck; await 'grep -q "disk sleep" /proc/$(field stuck pid)/status && initctl log stuck | grep -q writing'
stop stuck` + loopIsFree + "state stuck stopped; field stuck warning",
		want: "1 process outlived SIGKILL by 10s, as happens on a dead disk",
	}, {
		name: "launches are given up",
		script: `
for s in ` + hanging + `; do await "events $s | grep -m 1 cannot"; stop $s; done | cut -d : -f 2`,
		want: `
 it hung for 10s before its exec, and was killed
 a file that it needs did not answer within 10s
 it hung for 10s before its exec, and was killed
 a file that it needs did not answer within 10s
 a file that it needs did not answer within 10s
 a file that it needs did not answer within 10s`,
	}, {
		name: "the latest pid is written after the thaw",
		script: `
probe thaw /data; await 'test "$(cat /data/writes.pid)" = $(field writes pid)'; await '! test -e /data/s'`,
	}}
	const setUp = `
mkdir /dev/dead; ln -s /data /dev/socket/on-data; await 'test -e /dev/fuse'
sh -c 'mount -t fuse -o fd=0,rootmode=40000,user_id=0,group_id=0 dead /dev/dead; exec sleep 1000' <>/dev/fuse &
await 'grep -q /dev/dead /proc/mounts'; server=$!; probe freeze /data
`
	args := append(withProbe(t, system(t, list.rc())), "--module", "fuse", "--append", "androidboot.selinux=disabled")
	r := guest(t, setUp+list.script()+"kill $server", args).OK(t)
	list.check(t, r)
	rig.Contains(t, r.Console, "init: powering off")
}
