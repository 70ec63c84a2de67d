package services

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

const domains = `
bool test_switch false;
type one, domain;
type one_exec, exec_type, file_type;
type one_socket, file_type;
type two, domain;
init_daemon_domain(one)
domain_trans(init, { shell_exec system_file }, two)
domain_trans(init, system_file, one)
use_shell_tools(two)
unix_socket_connect(two, initctl, init)
allow two init:initctl status;
`

const domainLabels = `
/system/bin/one     u:object_r:one_exec:s0
/dev/socket/one     u:object_r:one_socket:s0
/dev/labelled(/.*)? u:object_r:shell_data_file:s0
`

// withTestDomains returns a system tree with the domains above.
func withTestDomains(t testing.TB) string {
	return rig.System(t, map[string]string{"sepolicy/test.te": domains, "sepolicy/file_contexts": domainLabels})
}

func alternatingDomains() string {
	var rc strings.Builder
	for i := range 100 {
		domain := []string{"one", "two"}[i%2]
		fmt.Fprintf(&rc, "service n%d /bin/sleep 1000\n    class many\n    seclabel u:r:%s:s0\n", i, domain)
	}
	return rc.String()
}

var domainSteps = steps{{
	name: "the policy's transition",
	rc:   "service one /system/bin/one serve ANDROID_SOCKET_one\n socket one stream+listen 0666",
	script: `
state one running; field one domain; tr -d '\0' </proc/$(field one pid)/attr/current; echo
probe call /dev/socket/one label; ls -Z /dev/socket/one | grep -o '[a-z_]*:s0'`,
	want: "u:r:one:s0\nu:r:one:s0\nhello\nu:r:one:s0\none_socket:s0",
}, {
	name: "no domain of its own",
	rc: `
service plain /system/bin/probe
service same /bin/sh
    seclabel u:r:init:s0
service typo /bin/sh
    seclabel u:r:nosuch:s0`,
	script: "for s in plain same typo; do field $s 'cannot start'; done",
	want: "/system/bin/probe is labelled system_file, so it would stay in init's domain. " +
		"Label it in file_contexts and add init_daemon_domain(plain), or give it a seclabel\n" +
		"with seclabel u:r:init:s0 it would stay in init's domain. Give it a domain of its own\n" +
		"the policy has no context u:r:nosuch:s0",
}, {
	name: "no child gets the label of another",
	rc:   alternatingDomains() + "on property:t.many=go\n class_start many\n setprop t.many done",
	script: `
setprop t.many go; is t.many done; state n99 running
initctl status | while read name _ pid domain _; do
	case $name in n[0-9]*) read actual </proc/$pid/attr/current; echo $((${name#n} % 2)) $domain $actual;; esac
done | sort | uniq -c | tr -s ' '`,
	want: "50 0 u:r:one:s0 u:r:one:s0\n 50 1 u:r:two:s0 u:r:two:s0",
}}

var commandSteps = steps{{
	name: "new files get their labels",
	rc: `
on boot
    mkdir /dev/labelled
    write /dev/labelled/file x
    symlink file /dev/labelled/link
    write /dev/plain x`,
	script: "ls -Z /dev/labelled /dev/plain | grep -o '[a-z_]*:s0'",
	want:   "device:s0\nshell_data_file:s0\nshell_data_file:s0",
}, {
	name: "restorecon",
	rc: `
on property:t.relabel=go
    restorecon_recursive /dev/labelled
    restorecon_recursive /data/kept
    restorecon --recursive /data/forced
    exec -- /bin/sh -c "chcon u:object_r:shell_data_file:s0 /data/kept/f /data/forced/f"
    restorecon_recursive /data/kept
    restorecon --force --recursive /data/forced
    setprop t.relabel done`,
	script: `
mkdir /data/kept /data/forced; touch /data/kept/f /data/forced/f
chcon u:object_r:device:s0 /dev/labelled/file; setprop t.relabel go; is t.relabel done
for f in /dev/labelled/file /data/kept/f /data/forced/f; do ls -Z $f; done | grep -o '[a-z_]*:s0'`,
	want: "shell_data_file:s0\nshell_data_file:s0\nsystem_data_file:s0",
}, {
	name: "setsebool, setcon and setenforce",
	rc: `
on boot
    setsebool test_switch on
    setcon u:r:init:s0
    setcon u:r:shell:s0
    setenforce 0
    exec -- /bin/sh -c "getenforce >/dev/mode"
    setenforce 1`,
	script: "getsebool test_switch; cat /dev/mode; getenforce",
	want:   "test_switch --> on\nPermissive\nEnforcing",
}, {
	name:   "sysclktz and setkey",
	rc:     "on boot\n sysclktz -60\n setkey 0 30 0x0b62",
	script: "probe zone; dumpkmap >/dev/keys; xxd -s $((7 + 256 + 2*30)) -l 2 -p /dev/keys",
	want:   "-60\n620b",
}, {
	name: "insmod",
	rc:   "on property:t.module=*\n insmod /nosuch.ko\n insmod ${t.module} open_timeout=7\n setprop t.loaded 1",
	script: `
setprop t.module $(find /lib/modules -name watchdog.ko); is t.loaded 1
cat /sys/module/watchdog/parameters/open_timeout`,
	want: "7",
}}

var resourceSteps = steps{{
	name: "a cgroup holds all of a service",
	rc:   `service escaper /bin/sh -c "setsid sleep 2000 & exec sleep 1000"`,
	script: `
cat /proc/$(pid_of escaper)/cgroup; await 'ps | grep -q "sleep 200[0]$"'
wc -l </sys/fs/cgroup/escaper.service/cgroup.procs
stop escaper; state escaper stopped; ps | grep -c 'sleep 200[0]'; await '! test -e /sys/fs/cgroup/escaper.service'`,
	want: "0::/escaper.service\n2\n0",
}, {
	name: "a memory limit",
	rc: `
service hog /bin/sh -c "sleep 1000 & exec tail /dev/zero"
    oneshot
    disabled
    memcg.limit_in_bytes 16777216`,
	script: "run hog; field hog 'last exit'; await '! test -e /sys/fs/cgroup/hog.service'",
	want:   "killed by SIGKILL",
}, {
	name: "a limit from a property",
	rc: `
service limited /bin/sleep 1000
    seclabel u:r:two:s0
    disabled
    memcg.limit_percent 50
    memcg.limit_property t.percent
    memcg.soft_limit_in_bytes 1048576`,
	script: `
setprop t.percent 10; start limited; cd /sys/fs/cgroup/limited.service; cat memory.low
echo $(( ($(awk '/MemTotal/ {print $2}' /proc/meminfo) + 500) / ($(cat memory.max) / 1024) ))
cat /proc/1/oom_score_adj /proc/$(field limited pid)/oom_score_adj`,
	want: "1048576\n10\n-1000\n0",
}, {
	name:   "every signal",
	script: "probe signals; field adbd restarts",
	want:   "0",
}, {
	name: "no process is left",
	rc: `
service second /bin/sleep 1000
    seclabel u:r:two:s0
    disabled
service first /bin/sleep 1000
    seclabel u:r:two:s0
    oneshot
on property:init.svc.first=stopped
    start second
on property:init.svc.second=restarting
    write /dev/tried \n`,
	script: `
pid=$(pid_of first); threads=$(cat /proc/sys/kernel/threads-max)
mkfifo /dev/tried; exec 3<>/dev/tried; echo 20 >/proc/sys/kernel/threads-max; kill $pid; read -u3
echo $threads >/proc/sys/kernel/threads-max; state second running; events second | grep -m 1 cannot`,
	want: "cannot start: fork: resource temporarily unavailable",
}}

// lastSteps leave /data in use by a service, a swap file, a loop device and init.
var lastSteps = steps{{
	name: "a busy disk",
	rc: `
service busy /bin/sh -c "trap '' TERM; exec 3>/data/busy; while :; do echo data >&3; sleep 0.1; done"
on boot
    chdir /data
    setprop ro.build.shutdown_timeout 1
on shutdown
    write /data/farewell x`,
	script: `
for f in swap image; do dd if=/dev/zero of=/data/$f bs=1M count=1 2>/dev/null; done
chmod 600 /data/swap; mkswap /data/swap >/dev/null; swapon /data/swap
mke2fs -F /data/image >/dev/null; losetup /dev/loop0 /data/image; mkdir /dev/image; mount -t ext4 /dev/loop0 /dev/image
cat /proc/swaps /proc/mounts | grep -c '/data/swap\|loop0'`,
	want: "2",
}, {
	name:   "no denial so far",
	script: "dmesg | grep denied",
}, {
	name: "initctl asks the policy",
	rc: `
service asker /bin/sh -c "initctl status asker | grep ^domain; initctl reload; initctl signal one HUP"
    seclabel u:r:two:s0
    user nobody
    oneshot
    disabled`,
	script: "run asker | tr -s ' '",
	want: `
domain: u:r:two:s0
initctl: permission denied: u:r:two:s0 lacks initctl { reload } on u:r:init:s0
initctl: permission denied: u:r:two:s0 lacks initctl { signal } on u:r:init:s0`,
}, {
	name:   "Ctrl-Alt-Del is init's",
	script: "cat /proc/sys/kernel/ctrl-alt-del",
	want:   "0",
}}

// TestUnderSELinux ends in Ctrl-Alt-Del's signal.
func TestUnderSELinux(t *testing.T) {
	t.Parallel()
	all := slices.Concat(domainSteps, commandSteps, resourceSteps, lastSteps)
	disk := filepath.Join(t.TempDir(), "data.img")
	args := append(withProbe(t, system(t, all.rc())), withTestDomains(t),
		"--data", disk, "--extra-module", "softdog", "--module", "loop",
		"--add", rig.Program(t, "./test/services/probe")+":/system/bin/one")
	r := guest(t, all.script()+"kill -INT 1; sleep 1000", args)
	all.check(t, r)
	t.Run("the log", func(t *testing.T) {
		rig.Contains(t, r.Console, "init runs in u:r:init:s0 and cannot change to u:r:shell:s0",
			"insmod: open /nosuch.ko", "denied  { reload }")
		lacks(t, r.Console, "sysclktz", "setkey")
	})
	t.Run("the shutdown", func(t *testing.T) {
		rig.Contains(t, r.Console,
			"shutting down: Ctrl-Alt-Del", "service busy (pid", "killed by SIGKILL", "reboot: Restarting system")
		lacks(t, r.Console, "Kernel panic", "neither unmounted", "detach")
		checkClean(t, disk)
	})
}

// TestContainerLeavesItsHostAlone runs a container inside a guest, with nothing read-only and the guest's own
// network and host name, so that only init's restraint stands between the rc file and the host.
func TestContainerLeavesItsHostAlone(t *testing.T) {
	t.Parallel()
	r := guest(t, `
look() {
	cat /proc/sys/vm/swappiness /proc/sys/kernel/domainname /sys/kernel/rcu_expedited /sys/class/net/lo/flags
	cat /proc/modules /proc/swaps
	hostname; probe zone; getenforce; getsebool -a
	stat -c '%a %u' /sys/kernel/rcu_expedited /proc/cpuinfo /dev/zero; ls /sys/fs/cgroup
	grep ' /data ' /proc/mounts; dumpkmap | md5sum; dmesg | grep -c leaked; head -c 6 /dev/vda | md5sum
}
ip link set lo down
mkdir /dev/inner; setenforce 0; look >/dev/before
unshare -p -f -m sh -c '
	mount -t proc proc /proc; mount -t tmpfs t /dev/inner; cp -a /dev/null /dev/kmsg /dev/vda /dev/tty0 /dev/inner
	touch /dev/inner/zero; mount -o bind /dev/zero /dev/inner/zero; mount -o move /dev/inner /dev
	exec /init androidboot.init_rc=/inner.rc' 2>/dev/log; echo status $?
look >/dev/after; diff /dev/before /dev/after && echo same
grep -c 'skipped in a container' /dev/log; grep error /dev/log
grep -o 'svc: leaked' /dev/log`, withProbe(t, system(t, "", "/inner.rc", `
service svc /bin/sh -c "echo leaked; echo leaked >&3; sleep 1"
    stdio_to_kmsg
    file /dev/kmsg w
    writepid /proc/sys/vm/swappiness
on init
    write /proc/sys/vm/swappiness 7
    symlink /sys/kernel /dev/link
    write /dev/link/rcu_expedited 1
    mkdir /dev/bound
    mount none /proc/sys/vm /dev/bound bind
    copy /seven /dev/bound/swappiness
    write /dev/kmsg leaked
    write /dev/vda leaked
    write /proc/sysrq-trigger b
    chmod 0666 /sys/kernel/rcu_expedited
    chown shell /proc/cpuinfo
    chmod 0600 /dev/zero
    mkdir /sys/fs/cgroup/leaked
    rmdir /sys/fs/cgroup/adbd.service
    hostname leaked
    domainname leaked
    ifup lo
    insmod /nosuch.ko
    sysclktz 60
    setkey 0 30 0x0b62
    setenforce 1
    setsebool in_qemu 1
    exec_start svc
    exec -- /bin/sh -c "kill -TERM 1; sleep 100"
`, "/seven", "7")))
	r.Want(t, "status 0\nsame\n19\nsvc: leaked")
}
