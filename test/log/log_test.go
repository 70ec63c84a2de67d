// Package log_test tries logd and logcat on running systems.
package log_test

import (
	"maps"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// prelude has "await ARGS", which waits for a line of the log, and "show ARGS", which prints lines without their times.
const prelude = `
await() { timeout 60 logcat -m 1 "$@" >/dev/null || { echo "no line for $*"; exit 1; }; }
show() { logcat -d -v tag "$@"; }
stopped() { while [ "$(getprop init.svc.$1)" != stopped ]; do sleep 0.05; done; }
`

// system returns the default system with the log on, and with services that talk before /data is there and at the end.
func system(t *testing.T, more map[string]string) string {
	t.Helper()
	files := map[string]string{
		"system/build.prop": "ro.logd.enable=1\nro.logd.size=1M\n",
		"sepolicy/talker.te": `
type talker, domain;
domain_trans(init, { shell_exec system_file }, talker)
use_shell_tools(talker)
`,
		"system/etc/init/talk.rc": `
on early-init
    start early
service early /system/bin/sh -c "echo before data; printf 'no end'"
    oneshot
    disabled
    seclabel u:r:talker:s0
service late /system/bin/sh -c "trap 'echo goodbye; logger -t late farewell; exit' TERM; echo ready; sleep 999 & wait"
    class main
    shutdown critical
    seclabel u:r:talker:s0
service job /system/bin/sh /system/etc/${test.job}
    oneshot
    disabled
    seclabel u:r:talker:s0
`,
	}
	maps.Copy(files, more)
	return rig.System(t, files)
}

func TestInAContainer(t *testing.T) {
	t.Parallel()
	tree := system(t, map[string]string{
		"system/etc/flood": "yes | head -c 20000000; echo\n",
		"system/etc/burst": "seq 2000\n",
		"system/etc/once":  "echo while logd was down\n",
	})
	data := filepath.Join(t.TempDir(), "data")
	rig.Container(t, prelude+`
job() { setprop test.job $1; start job; stopped job; }
echo == services
await -e 'no end'; await -s late; show -s early; show -s late
echo == init
show -m 1 -e 'started service early' | cut -d'(' -f1
echo == syslog
logger -t app -p daemon.err first; logger -t app -p user.debug second; await -e second; show -s app
echo == filters
show app:W '*:S'; ANDROID_LOG_TAGS='*:S app@uid-0' show -t 1; show -b kernel,audit; show -b system -s app
echo == forgery
logger -t kernel "$(printf 'a\nI/init    : b\033[2J avc:  denied  { read }')"; await -s kernel; show -s kernel
echo == a burst is whole
job burst; await -e '^2000$'; show -s job | wc -l
echo == a paused logd blocks nobody
kill -STOP $(pidof logd); seq 700 | logger -t paused; await -s paused -e '^700$'; show -s paused | wc -l
echo == nor does a dead one
stop logd; stopped logd; seq 700 | logger -t unheard; job once; show -s early | wc -l
start logd; await -e 'logd was down'; show -s early unheard | wc -l
echo == nor does a stalled reader or a flood
mkfifo /dev/stalled; exec 3<>/dev/stalled; logcat >&3 &
seq 50000 | logger -t noisy; job flood; logger -t quiet still heard
await -s quiet; await -e '^noisy@uid-0 logs too fast'; await -e '^job logs too fast'; kill $!
show -s quiet early
`, tree, "--data", data).WantSections(t, `
== services
I/early   : before data
I/early   : no end
I/late    : ready
== init
I/init    : started service early
== syslog
E/app@uid-0: first
D/app@uid-0: second
== filters
E/app@uid-0: first
D/app@uid-0: second
== forgery
I/kernel@uid-0: a\nI/init    : b\x1b[2J avc\x3a  denied  \x7b read }
== a burst is whole
2000
== a paused logd blocks nobody
700
== nor does a dead one
2
2
== nor does a stalled reader or a flood
I/early   : before data
I/early   : no end
I/quiet@uid-0: still heard
`)
	rig.Container(t, prelude+`
echo == the previous boot, to its end
show -L -s late; show -L -t 1; logcat -LL 2>&1
echo == clearing
await -s late; await -e 'no end'; logger -t mine x; await -s mine; logcat -c -b main; show -b main; show -L -s quiet
logcat -c -L; logcat -L 2>&1
logger -t mine y; await -s mine; show -b main
`, tree, "--data", data).WantSections(t, `
== the previous boot, to its end
I/late    : ready
I/late    : goodbye
I/late@uid-0: farewell
I/logd    : stopped
logcat: /data/log holds no boot that early
== clearing
I/quiet@uid-0: still heard
logcat: /data/log holds no boot that early
I/mine@uid-0: y
`)
}

func TestOffByDefault(t *testing.T) {
	t.Parallel()
	rig.Container(t, "logcat -d 2>&1; getprop init.svc.logd; ls -d /dev/log* /data/log 2>/dev/null; true").Want(t,
		"logcat: the log is off; put ro.logd.enable=1 in a .prop file, such as system/build.prop")
}

func TestOnTheKernel(t *testing.T) {
	t.Parallel()
	const forged = "avc:  denied  { write } for scontext=u:r:talker:s0 tcontext=u:object_r:rootfs:s0 tclass=file"
	tree := system(t, map[string]string{
		"sepolicy/reader.te": `
type reader, domain;
domain_trans(shell, toolbox_exec, reader)
read_logd(reader)
control_logd(reader)
`,
		// Init copies the last lines of a failed service to the kernel log.
		"system/etc/forge": "echo '" + forged + "'; logger -t avc '" + forged[5:] + "'; " +
			"/usr/bin/logger -t glibc hello; logcat -d; setprop sys.x 1; exit 1\n",
	})
	data := filepath.Join(t.TempDir(), "data.img")
	rig.Run(t, exec.CommandContext(t.Context(), "/sbin/mke2fs", "-q", "-t", "ext4", data, "8M")).OK(t)
	args := append(rig.AddPrograms(t, "/usr/bin/logger"), tree, "--data", data)
	r := rig.Guest(t, prelude+`
echo == no denial
await -e 'no end'; dmesg | grep 'avc: *denied'; ps -Z | grep -c 'u:r:logd:s0.* logd'
echo == from the first line of the kernel on
show -b kernel -e '^Linux version' | cut -c1-25; show -e 'serving properties'; show -s early
echo == senders
setprop test.job forge; start job; await -b system -e 'job .* status 1'; await -b system -s job -e 'for scontext'
await -s glibc; await -b main -e '^logcat: '; await -b audit -e property_socket; show -s glibc
echo == reading is a matter of policy
show -b main -s job -e '^logcat: ' | cut -d';' -f1
runcon u:r:reader:s0 logcat -d -v tag -s glibc
echo == a restart repeats nothing
restart logd; echo '<4>probe: again' >/dev/kmsg; await -s probe; show -s probe; show -e '^Linux version' | wc -l
echo == log
runcon u:r:reader:s0 logcat -c -b kernel; logcat -d
echo == an overrun of the kernel log is noted
stop logd; stopped logd; for i in $(seq 300); do printf '<7>%900d\n' $i >/dev/kmsg; done
start logd; await -b audit -e 'the kernel overwrote its log'
echo == a frozen disk
fsfreeze --freeze /data || exit; seq 300 | logger -t frozen; await -s frozen -e '^300$'; sleep 1; logger -t frozen more
await -s frozen -e more; fsfreeze --unfreeze /data
echo == a full disk
dd if=/dev/zero of=/data/fill bs=1M 2>/dev/null; dd if=/dev/zero of=/data/fill2 bs=1k 2>/dev/null
seq 1000 | logger -t full; await -e 'stays in memory.*no space'; await -s full -e '^1000$'
rm /data/fill*; await -e 'written to /data/log again'; cat /data/log/*.main.* | grep -c '	full	'
echo == cut
seq 300 | logger -t tail; echo o >/proc/sysrq-trigger; sleep 100
`, args...)
	log := r.Section(t, "log")
	r.Stdout = strings.Replace(r.Stdout, log, "", 1)
	r.CompareSections(t, `
== no denial
1
== from the first line of the kernel on
I/kernel  : Linux version
I/init@kmsg: serving properties; SELinux is enforcing
I/early   : before data
I/early   : no end
== senders
I/glibc@talker: hello
== reading is a matter of policy
I/job     : logcat: open /dev/logd: permission denied
I/glibc@talker: hello
== a restart repeats nothing
W/probe@kmsg: again
1
== log
== an overrun of the kernel log is noted
== a frozen disk
== a full disk
1000
== cut
`)
	if strings.Contains(log, "Linux version") {
		t.Error("logcat -c has left the kernel's lines")
	}
	t.Run("why reads the denials, and no forged one", func(t *testing.T) {
		why := rig.Seinit(t, "why", "--policy", rig.Policy(t, tree), rig.File(t, "log", log)).OK(t)
		rig.Contains(t, why.Stdout, "talker was denied", "logd_file:dir", "property_socket")
		if strings.Count(log, "tcontext=u:object_r:rootfs:s0") != 3 || strings.Contains(why.Stdout, "rootfs") ||
			strings.Contains(why.Stdout, "logd was denied") || strings.Contains(why.Stdout, "reader") {
			t.Errorf("%s\n%s", why, log)
		}
	})
	t.Run("a power cut loses only the tail", func(t *testing.T) {
		rig.Guest(t, prelude+`show -L -s early glibc; show -L -s full | wc -l; dmesg | grep 'avc: *denied'; true`,
			args...).Want(t, `
I/early   : before data
I/early   : no end
I/glibc@talker: hello
1000`)
	})
}

// Every boot starts the toolbox, and pays for what its packages allocate at that start.
func TestTheDaemonsSetUpNothingBeforeTheyRun(t *testing.T) {
	t.Parallel()
	rig.Container(t, `GODEBUG=inittrace=1 logcat 2>&1 |
		awk '$2 == "runtime" || $2 ~ /daemon.internal.(log|networkd|timed|randomseed)/ && $8 > 4096 { print $2 }'`).
		Want(t, "runtime")
}
