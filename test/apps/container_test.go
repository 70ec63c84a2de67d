package apps

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestLifeOfAPackage(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	f.pack("one", "mine", "name=a.b", `echo one $USER_ID $PWD "$@"; echo kept > note; exit 7`)
	f.pack("two", "mine", "name=a.b\nversion=2", `echo two $USER_ID $(cat note)`)
	f.pack("stolen", "theirs", "name=a.b\nversion=3", "")
	f.pack("other", "platform", "name=other", "")
	f.pack("promoted", "platform", "name=other\nuser=system", "")
	args := f.bootArgs("--data", filepath.Join(t.TempDir(), "data"))
	rig.Container(t, `exec 2>&1
		echo == no daemon runs at first, and the image has no private key
		echo "before pm: [$(getprop init.svc.installd | grep running)$(getprop init.svc.zygote | grep running)]"
		find / -xdev -name '*.pk8'; grep -c 'signature="3082' /mac_permissions.xml
		echo == install and start
		pm install /apks/one.apk /apks/other.apk
		pm start a.b -x 'y z'; echo $?
		stat -c '%u:%g %a' /data/data/a.b /data/data/a.b/note
		echo == updates
		pm install /apks/stolen.apk
		pm install /apks/promoted.apk
		pm install /apks/two.apk
	`, args...).WantSections(t, `
== no daemon runs at first, and the image has no private key
before pm: []
4
== install and start
installed a.b: uid 10000, seinfo default
installed other: uid 10001, seinfo platform
one 10000 /data/data/a.b -x y z
7
10000:10000 751
10000:10000 600
== updates
pm: /apks/stolen.apk: a.b is installed with another signer: sign the update with the same key, or uninstall it first, which deletes its data
pm: /apks/promoted.apk: an update of other cannot change its user, which owns its data
installed a.b: uid 10000, seinfo default`)
	rig.Container(t, `exec 2>&1
		echo == after a reboot
		pm start a.b
		pm list --json
		echo == uninstall
		pm uninstall a.b; ls /data/app /data/data
		pm start a.b; pm uninstall ../data
		pm install /apks/stolen.apk
		echo == a lost folder and a damaged record
		rm -r /data/data/other; run-as other pwd
		echo x >> /data/app/other/record; pm start other; pm list | grep -c damaged; pm uninstall other; ls /data/data
	`, args...).WantSections(t, `
== after a reboot
two 10000 kept
[{"name":"a.b","uid":10000,"version":2,"seinfo":"default","context":"u:r:untrusted_app:s0:c0,c256,c512,c768"},{"name":"other","uid":10001,"version":1,"seinfo":"platform","context":"u:r:platform_app:s0:c1,c256,c512,c768"}]
== uninstall
/data/app:
other

/data/data:
other
pm: a.b is not installed
pm: "../data" is not a package name: up to 128 letters, digits, _ and dots, with a letter first and after each dot
installed a.b: uid 10002, seinfo default
== a lost folder and a damaged record
/data/data/other
pm: other is unusable and can only be uninstalled: its record is damaged
1
a.b`)
}

func TestRefusedPackagesLeaveNothing(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	good := rig.Read(t, f.pack("good", "mine", "name=a", ""))
	rig.Write(t, filepath.Join(f.apks, "tampered.apk"), strings.Replace(good, "main", "mein", 1))
	const manifest = "name=a\nprogram=p\n"
	f.forge("unsigned", "", "manifest", manifest, "p", "")
	f.forge("name", "mine", "manifest", "name=../x\nprogram=p\n", "p", "")
	f.forge("entry", "mine", "manifest", manifest, "p", "", "../../../x", "")
	f.pack("system", "mine", "name=a\nuser=system", "")
	f.pack("root", "platform", "name=a\nuser=root", "")
	rig.Container(t, `exec 2>&1
		cd /data/local/tmp; cp /apks/* .; truncate -s 257M huge.apk
		for p in tampered unsigned name entry huge system root; do pm install $p.apk && echo accepted; done
		pm install /apks; pm list; find /data/app/* /data/app/.s* /data/data/* /data/x 2>/dev/null; true
	`, f.bootArgs()...).Want(t, `
pm: tampered.apk: the package was changed after it was signed
pm: unsigned.apk: the package has no APK Signature Scheme v2 signature
pm: name.apk: manifest:1: error: "../x" is not a package name: up to 128 letters, digits, _ and dots, with a letter first and after each dot
pm: entry.apk: "../../../x" is not a plain path inside the package
pm: huge.apk: the package is larger than the limit of 256 MiB
pm: system.apk: a asks for user=system, which needs the seinfo platform, but its signer has default
pm: root.apk: user=root: an app can only have one of Android's fixed accounts, from system upwards
pm: /apks is not a regular file`)
}

func TestAppFollowsItsCaller(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	f.pack("a", "mine", "name=a", `trap 'echo caught; exit 3' TERM; sleep 600 & echo ready; wait`)
	rig.Container(t, `exec 2>&1
		cd /data/local/tmp; mkfifo out; pm install /apks/a.apk >/dev/null
		# Each cat ends only when the app and its child have let go of the pipe.
		launch() { pm start a >out & exec 3<out; read -r line <&3; }
		echo == SIGTERM is passed on
		launch; kill $!; wait $!; echo "TERM: $?"; cat <&3
		echo == a killed caller ends the app
		launch; kill -KILL $!; wait $! 2>/dev/null; cat <&3
		echo == the app gets three descriptors and no privilege
		echo file > in; run-as a sh -c 'cat; echo error >&2' <in >o 2>e; cat o e
		run-as a sh -c 'echo $(ls /proc/self/fd) $(grep -E "^(Groups|CapEff)" /proc/self/status)'
		echo == refusals
		run-as a nosuch
		run-as a pm list; run-as a run-as a true
		echo == an uninstall ends the app
		launch; pm uninstall a; wait $!; echo "uninstalled: $?"; cat <&3
	`, f.bootArgs()...).WantSections(t, `
== SIGTERM is passed on
TERM: 3
caught
== a killed caller ends the app
== the app gets three descriptors and no privilege
file
error
0 1 2 3 Groups: CapEff: 0000000000000000
== refusals
run-as: cannot run /system/bin/nosuch: no such file or directory
pm: uid 10000 may not manage or start apps: only root, system and shell may
run-as: uid 10000 may not manage or start apps: only root, system and shell may
== an uninstall ends the app
uninstalled: 137`)
}

func TestTheLimitOfRunningApps(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	f.pack("a", "mine", "name=a", "echo runs")
	rig.Container(t, `exec 2>&1
		cd /data/local/tmp; pm install /apks/a.apk >/dev/null; mkfifo out
		running() { until [ $(pidof sleep | wc -w) = $1 ]; do usleep 100000; done; }
		/probe launch 501 </dev/null >out 2>&1 & exec 3<out; read -r line <&3; echo $line
		running 500; pm start a
		kill -KILL $!; wait $! 2>/dev/null; running 0; pm start a
	`, f.bootArgs("--add", rig.Program(t, "./test/apps/probe")+":/probe")...).Want(t, `
the limit of 500 requests at a time is reached
pm: the limit of 500 requests at a time is reached
runs`)
}
