package services

import (
	"fmt"
	"path/filepath"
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

// TestUnderSELinux ends in Ctrl-Alt-Del's signal, with /data in use by a service, a swap file, a loop device and init.
func TestUnderSELinux(t *testing.T) {
	t.Parallel()
	var rc strings.Builder
	for i := range 100 {
		fmt.Fprintf(&rc, "service n%d /bin/sleep 1000\n    class many\n    seclabel u:r:%s:s0\n", i, []string{"one", "two"}[i%2])
	}
	dir := rig.System(t, map[string]string{
		"sepolicy/test.te":       domains,
		"sepolicy/file_contexts": "/system/bin/one u:object_r:one_exec:s0\n/dev/socket/one u:object_r:one_socket:s0\n/dev/labelled(/.*)? u:object_r:shell_data_file:s0\n",
	})
	disk := filepath.Join(t.TempDir(), "data.img")
	args := append(withProbe(t, system(t, rc.String()+`
service one /system/bin/one serve ANDROID_SOCKET_one
    socket one stream+listen 0666
service plain /system/bin/probe
service same /bin/sh
    seclabel u:r:init:s0
service typo /bin/sh
    seclabel u:r:nosuch:s0
service asker /bin/sh -c "initctl status asker | grep ^domain; initctl reload; exec sleep 1000"
    seclabel u:r:two:s0
    user nobody
    disabled
service escaper /bin/sh -c "setsid sleep 2000 & exec sleep 1000"
service hog /bin/sh -c "sleep 1000 & exec tail /dev/zero"
    oneshot
    disabled
    memcg.limit_in_bytes 16777216
service limited /bin/sleep 1000
    seclabel u:r:two:s0
    disabled
    memcg.limit_percent 50
    memcg.limit_property t.percent
    memcg.soft_limit_in_bytes 1048576
service ready /bin/sh -c "probe notify READY=1; exec sleep 1000"
    seclabel u:r:two:s0
    user nobody
    notify
service busy /bin/sh -c "trap '' TERM; exec 3>/data/busy; while :; do echo data >&3; sleep 0.1; done"
service victim /bin/sleep 1000
    seclabel u:r:two:s0
    disabled
service fuse /bin/sleep 1000
    seclabel u:r:two:s0
    oneshot
on property:init.svc.fuse=stopped
    start victim
    write /dev/tried \n
on boot
    mkdir /dev/labelled
    write /dev/labelled/file x
    symlink file /dev/labelled/link
    write /dev/plain x
    setsebool test_switch on
    setcon u:r:init:s0
    setcon u:r:shell:s0
    sysclktz -60
    setkey 0 30 0x0b62
    insmod /nosuch.ko
    chdir /data
    setprop ro.build.shutdown_timeout 1
on property:t.go=1
    restorecon_recursive /dev/labelled
    restorecon_recursive /data/kept
    restorecon --recursive /data/forced
    exec -- /bin/sh -c "chcon u:object_r:shell_data_file:s0 /data/kept/f /data/forced/f"
    restorecon_recursive /data/kept
    restorecon --force --recursive /data/forced
    setenforce 0
    exec -- /bin/sh -c "getenforce >/dev/mode"
    setenforce 1
    insmod ${t.module} open_timeout=7
    class_start many
    setprop t.go done
on shutdown
    write /data/farewell x
`)), dir, "--data", disk, "--extra-module", "softdog", "--module", "loop", "--add", rig.Program(t, "./test/services/probe")+":/system/bin/one")
	r := guest(t, `
echo -- domains; field one domain; cat /proc/$(field one pid)/attr/current; echo
for s in plain same typo; do field $s 'cannot start'; done
probe call /dev/socket/one label; ls -Z /dev/socket/one | grep -o '[a-z_]*:s0'
echo -- commands; ls -Z /dev/labelled /dev/plain | grep -o '[a-z_]*:s0'; getsebool test_switch; probe zone
setprop t.module $(find /lib/modules -name watchdog.ko)
mkdir /data/kept /data/forced; touch /data/kept/f /data/forced/f
chcon u:object_r:device:s0 /dev/labelled/file; setprop t.go 1; is t.go done
for f in /dev/labelled/file /data/kept/f /data/forced/f; do ls -Z $f; done | grep -o '[a-z_]*:s0'; cat /dev/mode; getenforce; cat /sys/module/watchdog/parameters/open_timeout; dumpkmap >/dev/keys; xxd -s $((7 + 256 + 2*30)) -l 2 -p /dev/keys
echo -- no child gets the label of another
initctl status | while read name _ pid domain _; do
	case $name in n[0-9]*) read actual </proc/$pid/attr/current; echo $((${name#n} % 2)) $domain $actual;; esac
done | sort | uniq -c | tr -s ' '
echo -- cgroups; cat /proc/$(field escaper pid)/cgroup; wc -l </sys/fs/cgroup/escaper.service/cgroup.procs
stop escaper; await '! test -e /sys/fs/cgroup/escaper.service'; ps | grep -c 'sleep 200[0]'
run hog; field hog 'last exit'; await '! test -e /sys/fs/cgroup/hog.service'
setprop t.percent 10; start limited; cd /sys/fs/cgroup/limited.service; cat memory.low
echo $(( ($(awk '/MemTotal/ {print $2}' /proc/meminfo) + 500) / ($(cat memory.max) / 1024) )); cd /
cat /proc/1/oom_score_adj /proc/$(field limited pid)/oom_score_adj; state ready running
echo -- signals; probe signals; field adbd restarts
echo -- no more processes; pid=$(field fuse pid); threads=$(cat /proc/sys/kernel/threads-max)
mkfifo /dev/tried; exec 3<>/dev/tried; echo 20 >/proc/sys/kernel/threads-max; kill $pid; read -u3
echo $threads >/proc/sys/kernel/threads-max; state victim running; events victim | grep -m 1 cannot
dd if=/dev/zero of=/data/swap bs=1M count=1 2>/dev/null; chmod 600 /data/swap; mkswap /data/swap >/dev/null; swapon /data/swap
dd if=/dev/zero of=/data/image bs=1M count=1 2>/dev/null; mke2fs -F /data/image >/dev/null; losetup /dev/loop0 /data/image; mkdir /dev/image; mount -t ext4 /dev/loop0 /dev/image
echo -- denials; cat /proc/swaps /proc/mounts | grep -c '/data/swap\|loop0'; dmesg | grep denied
start asker; await 'initctl log asker | grep -q initctl'; initctl log asker | tr -s ' '
cat /proc/sys/kernel/ctrl-alt-del; kill -INT 1; sleep 1000`, args)
	r.Status = 0 // the script is cut short on purpose
	r.Want(t, `
-- domains
u:r:one:s0
u:r:one:s0`+"\x00"+`
/system/bin/probe is labelled system_file, so it would stay in init's domain. Label it in file_contexts and add init_daemon_domain(plain), or give it a seclabel
with seclabel u:r:init:s0 it would stay in init's domain. Give it a domain of its own
the policy has no context u:r:nosuch:s0
hello
u:r:one:s0
one_socket:s0
-- commands
device:s0
shell_data_file:s0
shell_data_file:s0
test_switch --> on
-60
shell_data_file:s0
shell_data_file:s0
system_data_file:s0
Permissive
Enforcing
7
620b
-- no child gets the label of another
 50 0 u:r:one:s0 u:r:one:s0
 50 1 u:r:two:s0 u:r:two:s0
-- cgroups
0::/escaper.service
2
0
killed by SIGKILL
1048576
10
-1000
0
-- signals
0
-- no more processes
cannot start: fork: resource temporarily unavailable
-- denials
2
domain: u:r:two:s0
initctl: permission denied: u:r:two:s0 lacks initctl { reload } on u:r:init:s0
0`)
	rig.Contains(t, r.Console, "init runs in u:r:init:s0 and cannot change to u:r:shell:s0", "insmod: open /nosuch.ko", "denied  { reload }",
		"shutting down: Ctrl-Alt-Del", "service busy (pid", "killed by SIGKILL", "reboot: Restarting system")
	lacks(t, r.Console, "sysclktz", "setkey", "Kernel panic", "neither unmounted", "detach")
	checkClean(t, disk)
}

// TestContainerLeavesItsHostAlone runs a container inside a guest, with nothing read-only and the guest's own
// network and host name, so that only init's restraint stands between the rc file and the host.
func TestContainerLeavesItsHostAlone(t *testing.T) {
	t.Parallel()
	r := guest(t, `
look() {
	cat /proc/sys/vm/swappiness /proc/sys/kernel/domainname /sys/kernel/rcu_expedited /sys/class/net/lo/flags /proc/modules /proc/swaps
	hostname; probe zone; getenforce; getsebool -a; stat -c '%a %u' /sys/kernel/rcu_expedited /proc/cpuinfo /dev/zero; ls /sys/fs/cgroup
	grep ' /data ' /proc/mounts; dumpkmap | md5sum; dmesg | grep -c leaked; head -c 6 /dev/vda | md5sum
}
ip link set lo down
mkdir /dev/inner; setenforce 0; look >/dev/before
unshare -p -f -m sh -c '
	mount -t proc proc /proc; mount -t tmpfs t /dev/inner; cp -a /dev/null /dev/kmsg /dev/vda /dev/tty0 /dev/inner
	touch /dev/inner/zero; mount -o bind /dev/zero /dev/inner/zero; mount -o move /dev/inner /dev
	exec /init androidboot.init_rc=/inner.rc' 2>/dev/log; echo status $?
look >/dev/after; diff /dev/before /dev/after && echo same; grep -c 'skipped in a container' /dev/log; grep error /dev/log; grep -o 'svc: leaked' /dev/log`, withProbe(t, system(t, "", "/inner.rc", `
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
