package apps

import (
	"path/filepath"
	"regexp"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// Four boots of one disk. The override changes no file_contexts, so every digest on the disk stays valid.
// Two of the files that lose their label have no room for a longer one.
func TestLostLabelsAreRepaired(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	override := rig.Policy(t, rig.System(t, map[string]string{
		"sepolicy/x.te": "type own_file, file_type, data_file_type, app_data_file_type;\n" +
			"app_data(untrusted_app, own_file)\n",
	}))
	const write = "mkdir -p sub && echo x >>sub/$1 && cat sub/* | wc -l"
	for _, name := range []string{"whole", "part", "gone"} {
		f.pack(name, "mine", "name="+name, write)
	}
	args := f.bootArgs("--data", filepath.Join(t.TempDir(), "data.img"), "--add", override+"/sepolicy:/override",
		"--add", rig.Program(t, "./test/apps/probe")+":/probe")
	const helpers = `exec 2>&1
		types() { for f; do ls -Zd $f; done | cut -d: -f3 | xargs; }
		cd /data
		`
	rig.Guest(t, helpers+`
		pm install /apks/*.apk >/dev/null
		cp /override security/current/sepolicy; setprop selinux.reload_policy 1
		touch local/lost local/kept; pm start part one >/dev/null; touch data/part/kept
		chcon u:object_r:shell_data_file:s0 local/kept; chcon u:object_r:system_app_data_file:s0 data/part/kept
		for name in whole gone; do pm start $name one >/dev/null; done
		chcon -R u:object_r:own_file:s0 local/lost data/whole data/gone data/part/sub
		/probe fill data/whole data/whole/sub/one
		rm security/current/sepolicy; setprop selinux.reload_policy 1
		echo == a withdrawn override
		types local/lost data/whole data/part data/part/sub
		pm start whole two; pm start part two; pm uninstall gone; ls data
		setprop selinux.restorecon_recursive /data; getprop --wait selinux.restorecon_recursive /data >/dev/null
		types local/lost local/kept data/part/kept
		echo == a start checks the data only once
		pm start part two; stop installd; pm start part two; getprop --wait init.svc.installd stopped >/dev/null
		echo == an uninstall ends what has left its group
		run-as whole sh -c 'setsid sh -c "echo \$\$ >pid; exec sleep 600" </dev/null >/dev/null 2>&1 &
			until [ -s pid ]; do sleep 0.1; done'
		pid=$(cat data/whole/pid); kill -0 $pid; pm uninstall whole; ls data
		for try in $(seq 300); do [ -e /proc/$pid ] || { echo ended; break; }; sleep 0.1; done
		echo == no denial
		dmesg | grep 'avc: *denied'; true
	`, args...).WantSections(t, `
== a withdrawn override
unlabeled unlabeled app_data_file unlabeled
2
2
part
whole
system_data_file shell_data_file system_app_data_file
== a start checks the data only once
3
4
== an uninstall ends what has left its group
part
ended
== no denial`)

	// Without SELinux an app has no cgroup, so the uninstall must lock out what it cannot end.
	f.pack("fixed", "platform", "name=fixed\nuser=system",
		"setsid /probe refill </dev/null >/dev/null 2>&1 & until [ -e 99 ]; do sleep 0.1; done")
	rig.Guest(t, `pm start part off; setprop persist.a 1; touch /data/local/tmp/off
		pm install /apks/fixed.apk >/dev/null; pm start fixed; pm uninstall fixed; ls /data/data`,
		append(args, "--append", "androidboot.selinux=disabled")...).Want(t, "5\npart")
	rig.Guest(t, helpers+`pm start part on; types local/tmp/off property/* data/part/sub/off local/kept
		cp /override security/current/sepolicy; setprop selinux.reload_policy 1`,
		args...).Want(t, "6\nshell_data_file property_data_file app_data_file shell_data_file")

	// The next image has other names for the types of the data, and of the override that the last one left.
	renamed := regexp.MustCompile(`\b(app|apk|property|shell|system)_data_file\b|\bsecurity_file\b`)
	for _, path := range must.Get(filepath.Glob(f.system + "/sepolicy/*")) {
		rig.Write(t, path, renamed.ReplaceAllString(rig.Read(t, path), "${0}2"))
	}
	rig.Guest(t, helpers+`pm start part next; types local/tmp/off property/* data/part/sub/off security/current/sepolicy
		getprop persist.a; getprop selinux.policy.reason; dmesg | grep 'avc: *denied'; true
	`, args...).Want(t, `
7
shell_data_file2 property_data_file2 app_data_file2 security_file2
1
the override /data/security/current/sepolicy belongs to another image's policy`)
}
