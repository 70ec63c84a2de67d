package services

import (
	"fmt"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// tracing returns an action for each trigger that appends the trigger to /dev/trace.
func tracing(triggers ...string) string {
	var rc strings.Builder
	for _, trigger := range triggers {
		fmt.Fprintf(&rc, "on %s\n    exec -- /bin/sh -c \"echo '%[1]s' >>/dev/trace\"\n", trigger)
	}
	return rc.String()
}

func TestBootOrder(t *testing.T) {
	t.Parallel()
	traced := tracing("property:ro.container=*", "boot && property:ro.container=1",
		"boot && property:ro.container=0", "post-fs-data", "nonencrypted", "fs",
		"late-init", "charger", "init", "early-init")
	const script = "await 'grep -q ^property /dev/trace'; cat /dev/trace"
	const alone = "import /system/etc/init\non property:ro.container=1\n    setprop sys.boot_completed 1\n"
	for name, c := range map[string]struct {
		args []string
		want string
	}{
		"today":   {nil, "late-init\nfs\npost-fs-data\nboot && property:ro.container=1\nnonencrypted"},
		"charger": {[]string{"--append", "androidboot.init_rc=/alone.rc androidboot.mode=charger"}, "charger"},
		"4.4": {
			[]string{"--append", "androidboot.init_rc=/alone.rc"}, "fs\npost-fs-data\nboot && property:ro.container=1",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rc := traced
			if name == "4.4" {
				rc = strings.Replace(rc, "on late-init", "on never", 1)
			}
			r := container(t, script, append(system(t, rc, "/alone.rc", alone), c.args...))
			r.Want(t, "early-init\ninit\n"+c.want+"\nproperty:ro.container=*")
		})
	}
}

func TestFileCommands(t *testing.T) {
	t.Parallel()
	r := container(t, `
echo == modes and owners; cd /dev/t; stat -c '%n %a %u %g' . sub old w copy
echo == contents; cat w; echo; cat copy lines; echo; readlink link
echo == what exists; ls
echo == network; hostname; cat /proc/sys/kernel/domainname; ip link show lo | grep -c UP
echo == what a program inherits; cat env`, system(t, `
on boot
    mkdir /dev/t
    mkdir /dev/t/sub 02750 system www
    mkdir /dev/t/old 0700 shell shell
    mkdir /dev/t/old 0711 system
    mkdir /dev/t/old
    write /dev/t/w "a longer text"
    write /dev/t/w ${unset:-default}$$\n${ro.container}
    chown www shell /dev/t/w
    chown system /dev/t/w
    chmod 4640 /dev/t/w
    copy /two /dev/t/copy
    copy_per_line /two /dev/t/lines
    symlink w /dev/t/link
    write /dev/t/link followed
    chmod 777 /dev/t/link
    write /dev/t/never ${unset}
    mkdir /dev/t/gone
    write /dev/t/gone/f x
    rm /dev/t/gone/f
    rmdir /dev/t/gone
    hostname box
    domainname example
    ifup nosuch0
    exec_background -- /bin/sh -c "sleep 0.1; touch /dev/t/late"
    wait /dev/t/late 120
    rm /dev/t/late
    wait /dev/t/never 0.01
    readahead /two --fully
    export A one
    load_exports /exports
    setrlimit core 12288 unlimited
    chdir /dev/t
    exec -- /bin/sh -c "echo $$A $$B $$(ulimit -c) $$(pwd) >env; echo to the log; exit 3"
    strat oops
    init_user0
    loglevel 3
    write /nosuch/folder x
`, "/two", "1\n2\n", "/exports", "# comment\r\nexport B two\r\n",
		"/system/etc/passwd", "www:x:33:33::/:\n", "/system/etc/group", "www:x:34:\n"))
	r.WantSections(t, `
== modes and owners
. 755 0 0
sub 2750 1000 34
old 711 1000 2000
w 4640 1000 2000
copy 600 0 0
== contents
default$
1
1
2
12
w
== what exists
copy
env
lines
link
old
sub
w
== network
box
example
1
== what a program inherits
one two 24 /dev/t`)
	rig.Contains(t, r.Console,
		`test.rc:35: error: unknown command "strat"`,
		"test.rc:36: note: init_user0 is skipped",
		"test.rc:15: error: write: /dev/t/link: it is a symbolic link",
		"test.rc:16: error: chmod: /dev/t/link: it is a symbolic link",
		"test.rc:17: error: write: property unset is not set",
		"test.rc:24: error: ifup: nosuch0",
		"test.rc:28: error: wait: gave up after 10ms",
		"test.rc:34: exec /bin/sh (pid", "exited with status 3",
		"test.rc:38: error: write: open /nosuch/folder")
	lacks(t, r.Console, "shutting down", "readahead")
}

func TestChroot(t *testing.T) {
	t.Parallel()
	container(t, `setprop t.go 1; await 'test -e /dev/jail/inside'; echo ok`,
		system(t, "on property:t.go=1\n    mkdir /dev/jail\n    chroot /dev/jail\n    write /inside x")).Want(t, "ok")
}

func TestWaitingHoldsUpNoService(t *testing.T) {
	t.Parallel()
	container(t, `
setprop t.go 1; await 'initctl actions | grep -q "it is at wait_for_prop"'
start s; state s running; kill $(field s pid); is t.restarted 1; stop s; state s stopped
getprop t.step
setprop t.gate open; setprop t.gate shut; is t.step done
getprop t.n; getprop init.svc.s; cat /dev/once; getprop init.svc.once`, withProbe(t, system(t, `
service s /bin/sleep 1000
    disabled
    onrestart setprop t.restarted 1
service once /bin/sh -c "sleep 0.1; echo ran >>/dev/once"
    disabled
on property:t.n=*
    setprop t.seen 1
on property:t.go=1
    setprop t.step waiting
    wait_for_prop t.gate open
    exec -- /bin/probe sets t.n 5000
    exec -- /bin/start s
    exec_start once
    setprop t.step done
`))).Want(t, "waiting\n4999\nrunning\nran\nstopped")
}

func TestEndlessTriggersAndImportCycles(t *testing.T) {
	t.Parallel()
	r := container(t, `setprop t.loop 1; setprop t.other 1; is t.done 1;
idle() { before=$(cat /proc/1/io); sleep 0.2; test "$before" = "$(cat /proc/1/io)"; }
await idle; getprop t.imported`, system(t, `
import /cycle.rc
on boot
    trigger again
on again
    trigger again
    trigger again
on property:t.loop=*
    setprop t.loop ${t.loop}
    write /dev/busy 1
on property:t.other=1
    setprop t.done 1
`, "/cycle.rc", "import /system/etc/init/test.rc\non boot\n    setprop t.imported yes"))
	r.Want(t, "yes")
	rig.Contains(t, r.Console, "/cycle.rc:1: error: import cycle", "error: trigger: again keeps triggering itself")
	rig.Contains(t, r.Console, "test.rc:8: error: setprop: t.loop keeps triggering itself")
}
