package apps

import (
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// The new level is too long for an inode, and the kernel spells it otherwise than the rule does.
func TestAnAppCannotHoldOnToItsData(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	for _, name := range []string{"full", "busy", "idle"} {
		f.pack(name, "mine", "name="+name, "echo starts")
	}
	f.pack("fixed", "platform", "name=fixed\nuser=system", "")
	rig.Guest(t, `exec 2>&1
		pm install /apks/*.apk >/dev/null; cd /data/data
		await() { until [ -e $1 ]; do sleep 0.1; done; }
		levels() { find $1 | xargs /system/bin/ls -Zd | cut -d' ' -f1 | cut -d: -f5 | sort -u; }
		run-as full sh -c 'mkfifo pipe; probe acl pipe; touch file; probe fill file'
		run-as idle sh -c 'touch up; exec sleep 600' & idle=$!; await idle/up

		echo == an uninstall locks out what it cannot end
		run-as fixed sh -c 'setsid probe refill </dev/null >/dev/null 2>&1 & until [ -e 99 ]; do sleep 0.1; done'
		pm uninstall fixed; ls | xargs

		echo == full attributes on a full disk
		echo 'user=_app domain=untrusted_app type=app_data_file level=s0:c1,c2,c3,c500,c600,c700,c800,c900,c1000' \
			>/data/security/current/seapp_contexts
		setprop selinux.reload_policy 1
		fallocate -l $(( $(stat -f -c '%a * %S / 1024' /data) ))K /data/local/tmp/fill; stat -f -c %a /data
		pm start full; levels full; rm /data/local/tmp/fill
		echo == the relabel is not repeated
		stop installd; getprop --wait init.svc.installd stopped >/dev/null; pm start full; getprop init.svc.installd
		echo == an app that is not in the way runs on
		pm start idle; kill $idle; wait $idle; echo $?
		echo == no denial
		dmesg | grep 'avc: *denied'

		echo == files on the move
		run-as busy sh -c 'mkdir sub; touch $(seq 20); exec probe shuffle' & await busy/sub/20
		sed -i 's/level=.*/level=s0:c7/' /data/security/current/seapp_contexts; setprop selinux.reload_policy 1
		pm start busy; killall -q probe; wait; levels busy
	`, f.bootArgs("--add", rig.Program(t, "./test/apps/probe")+":/system/bin/probe",
		"--data", t.TempDir()+"/data.img")...).WantSections(t, `
== an uninstall locks out what it cannot end
busy full idle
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
== no denial
== files on the move
starts
c7`)
}
