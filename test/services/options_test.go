package services

import (
	"fmt"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestProcessOptions(t *testing.T) {
	t.Parallel()
	const show = `show() { grep -E "^($2):" /proc/$(pid_of $1)/status | tr -s '\t ' ' ' | sed 's/ $//'; }; `
	steps{{
		name: "user, groups and capabilities",
		rc: `
service who /bin/sleep 1000
    user www
    group shell inet 70000
    capabilities NET_BIND_SERVICE SYSLOG`,
		script: show + "show who 'Umask|Uid|Gid|Groups|SigBlk|SigIgn|Cap...'",
		want: `
Umask: 0077
Uid: 100033 100033 100033 100033
Gid: 2000 2000 2000 2000
Groups: 3003 70000
SigBlk: 0000000000000000
SigIgn: 0000000000000000
CapInh: 0000000400000400
CapPrm: 0000000400000400
CapEff: 0000000400000400
CapBnd: 0000000400000400
CapAmb: 0000000400000400`,
	}, {
		name: "limits and priorities",
		rc: `
service limited /bin/sleep 1000
    rlimit nofile 77 88
    rlimit core 0 0
    rlimit locks 5 6
    priority 7
    ioprio be 6
    oom_score_adjust 900`,
		script: `
p=$(pid_of limited); grep -E 'open files|core|file locks' /proc/$p/limits | awk '{print $(NF-2), $(NF-1)}'
awk '{print $19, $5 == $1, $6 == $1}' /proc/$p/stat; ionice -p $p; cat /proc/$p/oom_score_adj`,
		want: "0 0\n77 88\n5 6\n7 1 1\nbest-effort: prio 6\n900",
	}, {
		name: "descriptors, variables and the pid file",
		rc: `
service handed /bin/sleep 1000
    setenv A "b c"
    socket a.b stream 0640 system inet
    socket d dgram+passcred 0600
    file /nosuch r
    file /init.rc r
    writepid /dev/handed.pid`,
		script: `
p=$(pid_of handed); ls /proc/$p/fd | xargs; readlink /proc/$p/fd/0; readlink /proc/$p/fd/5
tr '\0' '\n' </proc/$p/environ | grep -E '^(ANDROID|A=)'
await "grep -sqx $p /dev/handed.pid"
stat -c '%a %u %g %F' /dev/socket/a.b /dev/socket/d
stop handed; state handed stopped; ls /dev/socket/a.b 2>/dev/null`,
		want: `
0 1 2 3 4 5
/dev/null
/init.rc
A=b c
ANDROID_SOCKET_a_b=3
ANDROID_SOCKET_d=4
ANDROID_FILE__init_rc=5
640 1000 3003 socket
600 0 0 socket`,
	}, {
		name: "a plain user",
		rc:   "service plain /bin/sleep 1000\n user shell",
		script: show + `
show plain 'Uid|Gid|Cap(Inh|Prm|Amb)'; ls /proc/$(pid_of plain)/fd | xargs
test $(cat /proc/1/oom_score_adj) -lt $(cat /proc/$(pid_of plain)/oom_score_adj) && echo init is spared`,
		want: `
Uid: 2000 2000 2000 2000
Gid: 0 0 0 0
CapInh: 0000000000000000
CapPrm: 0000000000000000
CapAmb: 0000000000000000
0 1 2
init is spared`,
	}, {
		name:   "root without capabilities",
		rc:     "service bare /bin/sleep 1000\n capabilities",
		script: show + "show bare 'Uid|Cap(Eff|Bnd)'",
		want:   "Uid: 0 0 0 0\nCapEff: 0000000000000000\nCapBnd: 0000000000000000",
	}, {
		name:   "a listening socket",
		rc:     "service echo /bin/probe serve ANDROID_SOCKET_echo\n socket echo stream+listen 0666",
		script: "state echo running; probe call /dev/socket/echo",
		want:   "hello",
	}, {
		name: "a pid namespace",
		rc: `
service pidns /bin/sh -c "echo $$$$ /proc/[0-9]*; mount -t tmpfs t /mnt; touch /mnt/private
        grep -c ' /proc/sys proc ro' /proc/mounts"
    namespace pid
    oneshot
    disabled`,
		script: "run pidns; ls /mnt",
		want:   "1 /proc/1\n1",
	}, {
		name: "a network namespace",
		rc: `
service netns /bin/ls /sys/class/net/inner -d
    enter_namespace net /dev/netns
    namespace mnt
    oneshot
    disabled`,
		script: `
touch /dev/netns; unshare -n sh -c 'ip link set lo name inner; mount -o bind /proc/self/ns/net /dev/netns'; run netns`,
		want: "/sys/class/net/inner",
	}, {
		name: "sigstop",
		rc:   "service frozen /bin/echo thawed\n sigstop\n oneshot\n disabled",
		script: `
start frozen; await 'grep -q stopped /proc/$(field frozen pid)/status'; initctl log frozen; echo held
initctl signal frozen CONT; state frozen stopped; initctl log frozen`,
		want: "held\nthawed",
	}}.inContainer(t, "/system/etc/passwd", "www:x:100033:33::/:\n")
}

func TestStartThatFailsSaysWhy(t *testing.T) {
	t.Parallel()
	var rc, script, want strings.Builder
	for i, c := range [][2]string{
		{"/nosuch", "exec /nosuch: no such file or directory"},
		{"/init.rc", "/init.rc is not executable: its mode is 0644"},
		{"/dev/crlf", "the #! line of /dev/crlf ends in a carriage return (CR): save it with Unix line endings"},
		{"/python", "the interpreter of /python, /bin/python, does not exist"},
		{"/bin/true ${t.unset}", "property t.unset is not set, and ${t.unset} has no default"},
		{"/bin/true\nuser nosuch", `unknown user "nosuch": it is not one of Android's fixed names, nor in /etc/passwd`},
		{"/bin/true\ncapabilities NET_ADMN", "its capabilities option on line 15 is wrong"},
		{"/bin/true\nenter_namespace net /nosuch", "enter the network namespace /nosuch: no such file or directory"},
		{"/bin/true\nsocket no/dir stream 0600", "socket no/dir: no such file or directory"},
	} {
		fmt.Fprintf(&rc, "service s%d %s\ndisabled\n", i, c[0])
		fmt.Fprintf(&script, "why s%d\n", i)
		fmt.Fprintf(&want, "1\n%s\n", c[1])
	}
	r := container(t, `
why() { start $1 2>/dev/why || { grep -c 'cannot start' /dev/why; field $1 'cannot start'; }; }
descriptors() { ls /proc/1/fd | wc -l; }
printf '#!/bin/sh\r\n' >/dev/crlf; chmod +x /dev/crlf; before=$(descriptors)
`+script.String()+`await 'test $(descriptors) -le $before'`, system(t, rc.String(), "/python", "#!/bin/python\n"))
	r.Want(t, want.String())
	rig.Contains(t, r.Console, "test.rc:1: error: service s0 cannot start: exec /nosuch")
}

func TestChildThatHangsBeforeItsExec(t *testing.T) {
	t.Parallel()
	container(t, "mkfifo /dev/fifo; setprop t.go 1; state s stopped; field s 'cannot start'", system(t, `
service s /bin/true
    disabled
    enter_namespace net /dev/fifo
on property:t.go=1
    start s
`)).Want(t, "it hung for 10s before its exec, and was killed")
}

func TestLifeCycle(t *testing.T) {
	t.Parallel()
	r := steps{{
		name: "gentle_kill",
		rc: `
service deaf /bin/sh -c "trap '' TERM; echo deaf; exec sleep 1000"
    gentle_kill
on property:t.bounce=1
    stop deaf
    start deaf`,
		script: "said deaf deaf; setprop t.bounce 1; await 'test $(field deaf restarts) = 1'; events deaf",
		want:   "started with pid N\nsent SIGTERM\nsent SIGKILL\nkilled by SIGKILL\nstarted with pid N",
	}, {
		name:   "timeout_period",
		rc:     "service slow /bin/sleep 1000\n oneshot\n timeout_period 1",
		script: "state slow stopped; field slow 'last exit'",
		want:   "killed by SIGKILL after its timeout_period",
	}, {
		name:   "restart_period and onrestart",
		rc:     "service tick /bin/true\n disabled\n restart_period 0\n onrestart setprop t.hook ran",
		script: "start tick; await 'test $(field tick restarts) -ge 3'; stop tick; is t.hook ran",
	}, {
		name: "ro.boottime",
		rc:   "service late /bin/sleep 1000\n disabled",
		script: `
start late; echo $(getprop ro.boottime.late) $(getprop ro.boottime.init) | awk '$1 > $2 + 1e9 { print "later" }'`,
		want: "later",
	}, {
		name: "classes",
		rc: `
service a /bin/sleep 1000
    class c
service b /bin/sleep 1000
    class other c
    disabled
on property:t.class=start
    class_start c
on property:t.class=enable
    enable b
on property:t.class=reset
    class_reset c
on property:t.class=start2
    class_start c
on property:t.class=stop
    class_stop c
on property:t.class=start3
    class_start c
on property:t.class=restart
    class_restart --only-enabled c
    restart --only-if-running b
on property:t.class=*
    setprop t.did ${t.class}`,
		script: `
step() {
	setprop t.class $1; is t.did $1; await '! initctl status | grep -qE "^[ab] +(stopp|start|restart)ing"'
	echo $1 $(getprop init.svc.a unset) $(getprop init.svc.b unset)
}
for s in start enable reset start2 stop start3; do step $s; done
start a; step restart; await 'test $(field a restarts) = 3'`,
		want: `
start running unset
enable running running
reset stopped stopped
start2 running running
stop stopped stopped
start3 stopped stopped
restart running stopped`,
	}, {
		name:   "the end of the output is kept",
		rc:     `service loud /bin/sh -c "seq 100000; echo end >&2"` + "\n oneshot\n disabled",
		script: "run loud | tail -n 1; test $(initctl log loud | wc -c) -le 16384 && echo bounded",
		want:   "end\nbounded",
	}, {
		name:   "stdio_to_kmsg",
		rc:     "service kmsg /bin/echo for the log\n oneshot\n disabled\n stdio_to_kmsg",
		script: "run kmsg",
		want:   "for the log",
	}}.inContainer(t)
	rig.Contains(t, r.Console, "kmsg: for the log")
}
