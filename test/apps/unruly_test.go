package apps

import (
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// The new level is too long for an inode, and the kernel spells it otherwise than the rule does.
func TestAnAppCannotHoldOnToItsData(t *testing.T) {
	t.Parallel()
	f := newFixture(t, map[string]string{"sepolicy/starter.te": `
		type starter, domain;
		use_shell_tools(starter)
		allow starter toolbox_exec:file entrypoint;
		unix_socket_connect(starter, zygote, zygote)
		allow starter zygote:package_service start;
		dontaudit system_app system_app_data_file:{ dir file } *;
	`})
	for _, name := range []string{"full", "idle"} {
		f.pack(name, "mine", "name="+name, "echo starts")
	}
	f.pack("fixed", "platform", "name=fixed\nuser=system", "")
	f.pack("busy", "platform", "name=busy\nuser=system", "echo starts")
	rig.Guest(t, `exec 2>&1
		pm install /apks/*.apk >/dev/null; cd /data/data
		await() { until [ -e $1 ]; do sleep 0.1; done; }
		levels() { find $1 | xargs /system/bin/ls -Zd | cut -d' ' -f1 | cut -d: -f5 | sort -u; }
		run-as full sh -c 'mkfifo pipe; probe acl pipe; touch file; probe fill file'
		run-as idle sh -c 'touch up; exec sleep 600' & idle=$!; await idle/up

		echo == an uninstall ends what has left its group under a fixed account
		escape='setsid sh -c "touch up; exec sleep $0" </dev/null >/dev/null 2>&1 & until [ -e up ]; do sleep 0.1; done'
		run-as busy sh -c "$escape" 601
		run-as fixed sh -c "$escape" 602
		pm uninstall fixed; ls | xargs
		while ps -o args | grep -q 'sleep 602$'; do sleep 0.1; done; ps -o args | grep -o 'sleep 601$'

		echo == full attributes on a full disk
		echo 'user=_app domain=untrusted_app type=app_data_file level=s0:c1,c2,c3,c500,c600,c700,c800,c900,c1000
			user=system domain=system_app type=system_app_data_file' >/data/security/current/seapp_contexts
		setprop selinux.reload_policy 1
		fallocate -l $(( $(stat -f -c '%a * %S / 1024' /data) ))K /data/local/tmp/fill; stat -f -c %a /data
		pm start full; levels full; rm /data/local/tmp/fill
		echo == the relabel is not repeated
		stop installd; getprop --wait init.svc.installd stopped >/dev/null; pm start full; getprop init.svc.installd
		echo == an app that is not in the way runs on
		pm start idle; kill $idle; wait $idle; echo $?

		echo == files on the move, and a caller that may only start
		run-as busy sh -c 'mkdir sub; touch lost $(seq 20); setsid probe shuffle </dev/null >/dev/null 2>&1 &
			until [ -e sub/20 ]; do sleep 0.1; done'
		start() { setprop selinux.reload_policy 1; runcon u:r:starter:s0 pm start busy </dev/null 2>&1 | cat; }
		chcon u:object_r:unlabeled:s0 busy/lost; rm /data/app/busy/checked; start; /system/bin/ls -Z busy/lost | cut -d: -f3
		echo == a repair leaves the app running
		cat /sys/fs/cgroup/zygote*/*/cgroup.freeze | sort -u; pidof probe | wc -w
		echo == a relabel misses no file
		sed -i '$s/$/ level=s0:c7/' /data/security/current/seapp_contexts; start; killall probe; levels busy

		echo == launches leave no cgroup, even with caches dropped
		for i in $(seq 10); do echo 2 >/proc/sys/vm/drop_caches; pm start full; done | uniq -c | xargs
		find /sys/fs/cgroup -name 'full-*'
		echo == only those of zygote have the label that it may write
		for name in ueventd zygote; do /system/bin/ls -Z /sys/fs/cgroup/$name.service/cgroup.kill; done | cut -d: -f3
		echo == the death of installd in a walk thaws the app
		run-as idle sh -c "rm up; $escape" 603
		frozen() { grep -q 1 /sys/fs/cgroup/zygote*/idle-*/cgroup.freeze; }
		stall() {
			pm list >/dev/null; killall -STOP installd; rm -f /data/app/idle/checked
			pm start idle >/dev/null 2>&1 & until frozen; do sleep 0.1; done
		}
		stall; killall -KILL installd; wait $!; echo $?; frozen || ps -o args | grep -o 'sleep 603$'
		echo == that of zygote ends it
		stall; killall -KILL zygote; wait $!; echo $?
		while ps -o args | grep -q 'sleep 603$'; do sleep 0.1; done
		killall -CONT installd; pm start idle
		echo == no denial
		dmesg | grep 'avc: *denied'; true
	`, f.bootArgs("--add", rig.Program(t, "./test/apps/probe")+":/system/bin/probe",
		"--data", t.TempDir()+"/data.img")...).WantSections(t, `
== an uninstall ends what has left its group under a fixed account
busy full idle
sleep 601
== full attributes on a full disk
0
starts
c1.c3,c500,c600,c700,c800,c900,c1000
== the relabel is not repeated
starts
stopped
== an app that is not in the way runs on
starts
143
== files on the move, and a caller that may only start
starts
system_app_data_file
== a repair leaves the app running
0
1
== a relabel misses no file
starts
c7
== launches leave no cgroup, even with caches dropped
10 starts
== only those of zygote have the label that it may write
cgroup
zygote_cgroup
== the death of installd in a walk thaws the app
1
sleep 603
== that of zygote ends it
1
starts
== no denial`)
}
