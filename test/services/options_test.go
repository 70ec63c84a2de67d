package services

import (
	"fmt"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestProcessOptions(t *testing.T) {
	t.Parallel()
	container(t, `
show() { grep -E "^($2):" /proc/$(field $1 pid)/status | tr -s '\t ' ' ' | sed 's/ $//'; }
p=$(field full pid)
show full 'Umask|Uid|Gid|Groups|SigBlk|SigIgn|Cap...'
grep -E 'open files|core' /proc/$p/limits | awk '{print $(NF-2), $(NF-1)}'
awk '{print $19, $5 == $1, $6 == $1}' /proc/$p/stat; ionice -p $p; cat /proc/$p/oom_score_adj
ls /proc/$p/fd | xargs; readlink /proc/$p/fd/0 ; readlink /proc/$p/fd/5
tr '\0' '\n' </proc/$p/environ | grep -E '^(ANDROID|A=)'
test $(cat /dev/full.pid) = $p && echo writepid
stat -c '%a %u %g %F' /dev/socket/a.b /dev/socket/d
stop full; state full stopped; ls /dev/socket/a.b 2>/dev/null
echo -- plain; show plain 'Uid|Gid|Cap(Inh|Prm|Amb)'; ls /proc/$(field plain pid)/fd | xargs
test $(cat /proc/1/oom_score_adj) -lt $(cat /proc/$(field plain pid)/oom_score_adj) && echo init is spared
echo -- bare root; show bare 'Uid|Cap(Eff|Bnd)'
echo -- socket; probe call /dev/socket/echo
echo -- namespaces; run pidns; ls /mnt
unshare -n sh -c 'ip link set lo name inner; touch /dev/netns; mount -o bind /proc/self/ns/net /dev/netns'; run netns
echo -- sigstop; start frozen; await 'grep -q stopped /proc/$(field frozen pid)/status'; initctl log frozen
kill -CONT $(field frozen pid); state frozen stopped; initctl log frozen`, withProbe(t, system(t, `
service full /bin/sleep 1000
    user www
    group shell inet 70000
    capabilities NET_BIND_SERVICE SYSLOG
    rlimit nofile 77 88
    rlimit core 0 0
    priority 7
    ioprio be 6
    oom_score_adjust 900
    setenv A "b c"
    socket a.b stream 0640 system inet
    socket d dgram+passcred 0600
    file /init.rc r
    writepid /dev/full.pid
service plain /bin/sleep 1000
    user shell
service bare /bin/sleep 1000
    capabilities
service echo /bin/probe serve ANDROID_SOCKET_echo
    socket echo stream+listen 0666
service pidns /bin/sh -c "echo $$$$ /proc/[0-9]*; mount -t tmpfs t /mnt; touch /mnt/private; grep -c ' /proc/sys proc ro' /proc/mounts"
    namespace pid
    oneshot
    disabled
service netns /bin/ls /sys/class/net/inner -d
    enter_namespace net /dev/netns
    namespace mnt
    oneshot
    disabled
service frozen /bin/echo thawed
    sigstop
    oneshot
    disabled
`, "/system/etc/passwd", "www:x:100033:33::/:\n"))).Want(t, `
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
CapAmb: 0000000400000400
0 0
77 88
7 1 1
best-effort: prio 6
900
0 1 2 3 4 5
/dev/null
/init.rc
A=b c
ANDROID_SOCKET_a_b=3
ANDROID_SOCKET_d=4
ANDROID_FILE__init_rc=5
writepid
640 1000 3003 socket
600 0 0 socket
-- plain
Uid: 2000 2000 2000 2000
Gid: 0 0 0 0
CapInh: 0000000000000000
CapPrm: 0000000000000000
CapAmb: 0000000000000000
0 1 2
init is spared
-- bare root
Uid: 0 0 0 0
CapEff: 0000000000000000
CapBnd: 0000000000000000
-- socket
hello
-- namespaces
1 /proc/1
1
/sys/class/net/inner
-- sigstop
thawed`)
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
		fmt.Fprintf(&script, "start s%d 2>/dev/why || { grep -c 'cannot start' /dev/why; field s%[1]d 'cannot start'; }\n", i)
		fmt.Fprintf(&want, "1\n%s\n", c[1])
	}
	const count = "ls /proc/1/fd | wc -l"
	r := container(t, `printf '#!/bin/sh\r\n' >/dev/crlf; chmod +x /dev/crlf; before=$(`+count+")\n"+script.String()+`await 'test $(`+count+`) -le $before'`,
		system(t, rc.String(), "/python", "#!/bin/python\n"))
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
	r := container(t, `
echo -- children end with their service
start family; await 'test $(pidof yes | wc -w) = 2'; stop family; await '! pidof yes >/dev/null'
echo -- gentle_kill; start deaf; await 'initctl log deaf | grep -q deaf'
setprop t.bounce 1; await 'test $(field deaf restarts) = 1'; events deaf
echo -- timeout_period; run slow; field slow 'last exit'
echo -- restart_period; start tick; await 'test $(field tick restarts) -ge 3'; stop tick; is t.hook ran
echo -- a failure waits; start crash; state crash restarting; await 'test $(field crash restarts) = 1'
initctl status crash | awk '/started/ { gap = $1 - last; last = $1 } END { print (gap > 4.9) }'
echo -- notify; start late; getprop init.svc.late; touch /dev/go; state late running; is t.after ready; events late
echo $(getprop ro.boottime.late) $(getprop ro.boottime.init) | awk '$1 > $2 + 5e9 { print "boottime" }'
echo -- classes
step() { setprop t.class $1; is t.did $1; await '! getprop | grep -qE "svc.[ab].: .(stopp|restart)ing"'; echo $1 $(getprop init.svc.a unset) $(getprop init.svc.b unset); }
for s in start enable reset start2 stop start3; do step $s; done
start a; step restart; await 'test $(field a restarts) = 3'
echo -- output; run loud | tail -n 1; test $(initctl log loud | wc -c) -le 16384 && echo bounded; run kmsg`, withProbe(t, system(t, `
service family /bin/sh -c "yes >/dev/null & yes >/dev/null"
    disabled
    priority 19
service deaf /bin/sh -c "trap '' TERM; echo deaf; exec sleep 1000"
    disabled
    gentle_kill
on property:t.bounce=1
    stop deaf
    start deaf
service slow /bin/sleep 1000
    disabled
    oneshot
    timeout_period 1
service tick /bin/true
    disabled
    restart_period 0
    onrestart setprop t.hook ran
service crash /bin/false
    disabled
    restart_period 0
service late /bin/sh -c "probe notify STATUS=no; until test -e /dev/go; do sleep 0.02; done; probe notify 'A=b"\n"READY=1'; sleep 1000"
    disabled
    notify
    user shell
on property:init.svc.late=running
    setprop t.after ready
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
    setprop t.did ${t.class}
service loud /bin/sh -c "seq 100000; echo end >&2; sleep 0.2"
    disabled
    oneshot
service kmsg /bin/sh -c "echo for the log; sleep 0.2"
    disabled
    oneshot
    stdio_to_kmsg
`)))
	r.Want(t, `
-- children end with their service
-- gentle_kill
started with pid N
sent SIGTERM
sent SIGKILL
killed by SIGKILL
started with pid N
-- timeout_period
killed by SIGKILL after its timeout_period
-- restart_period
-- a failure waits
1
-- notify
starting
started with pid N
ready
boottime
-- classes
start running unset
enable running running
reset stopped stopped
start2 running running
stop stopped stopped
start3 stopped stopped
restart running stopped
-- output
end
bounded
for the log`)
	rig.Contains(t, r.Console, "kmsg: for the log")
}
