package disk_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// unpackUpdates puts the files of a carrier into /tmp.
const unpackUpdates = `exec 2>&1
tar -C /tmp -xf /dev/$(basename $(dirname $(grep -l carrier /sys/block/vd*/serial)))
`

// carrier returns the flags of 'seinit boot' for a second disk that holds files, by their names in the guest.
func carrier(t testing.TB, files map[string]string) []string {
	t.Helper()
	dir, archive := t.TempDir(), filepath.Join(t.TempDir(), "tar")
	for name, file := range files {
		must.Do(t, os.Link(file, filepath.Join(dir, name)))
	}
	tool(t, "tar", "-C", dir, "-cf", archive, ".")
	return []string{
		"--qemu-arg=-drive", "--qemu-arg=if=none,id=carrier,format=raw,readonly=on,file=" + archive,
		"--qemu-arg=-device", "--qemu-arg=virtio-blk-pci,drive=carrier,serial=carrier",
	}
}

// healthCheck is a confined service that confirms a slot, in a tree that leaves that to it.
var healthCheck = map[string]string{
	"default.prop":      "ro.update.manual_confirm=1\n",
	"system/bin/health": "#!/system/bin/sh\nupdate confirm\n",
	"system/etc/init/health.rc": "service health /system/bin/health\n" +
		" disabled\n oneshot\n user system\n group system\n",
	"sepolicy/file_contexts": "/system/bin/health u:object_r:health_exec:s0\n",
	"sepolicy/health.te": "type health, domain;\ntype health_exec, file_type, exec_type;\n" +
		"init_daemon_domain(health)\nuse_shell_tools(health)\nuse_update(health)\n",
}

func TestUpdates(t *testing.T) {
	t.Parallel()
	tree := rig.System(t, healthCheck)
	rig.Write(t, filepath.Join(tree, "system/etc/signed_overrides"), "")
	d := newDisk(t, tree, "--append", "quiet")
	files := map[string]string{"system": write(t, tree, "update", "--release", "2", "--append", "quiet")}
	rig.Append(t, tree, map[string]string{"sepolicy/x.te": "bool updated_policy true;\n"})
	files["policy"] = write(t, tree, "policy-update", "--release", "1")
	foreign := rig.System(t, nil)
	giveKeys(t, foreign)
	files["foreign"] = write(t, foreign, "policy-update", "--release", "1")

	d.boot(t, serve(t, files)+`exec 2>&1
try() { "$@" 2>&1 | sed -E 's/[0-9]{5,}/N/g'; echo "exit ${PIPESTATUS[0]}"; }
wget -q -O /tmp/policy $http/policy
echo == a new disk
update status
echo == only /data is a plain block device
for name in $(getprop ro.boot.boot_disk) esp system_a system_b misc userdata; do
	ls -Z $(readlink -f /dev/block/by-name/$name) | cut -d: -f3
done | xargs
echo == another signer
try update apply $http/foreign
echo == a full /data
cat /dev/zero >/data/local/tmp/fill 2>/dev/null; sync
n=0; while head -c 4096 /dev/zero >/data/local/tmp/fill$n; do n=$((n + 1)); done 2>/dev/null
update apply /tmp/policy 2>&1 | grep -c 'no space left on device'
rm /data/local/tmp/fill*; sync
echo == a policy update
try update apply - </tmp/policy
getsebool updated_policy
echo == https
update apply $https/policy 2>&1 | grep -o 'failed to verify certificate'
SSL_CERT_FILE=/tmp/ca update apply $https/policy
echo == a stalled download
try update apply --timeout 5 $http/stalled/system
echo == a cut download
try update apply $http/cut/system
update status | grep ^slot
echo == a whole download
try update apply $http/system
update status --json | tr -d ' \n'; echo
setprop persist.kept yes
echo == denials
dmesg | grep 'avc: *denied'; true
`, "--network").WantSections(t, `
== a new disk
product: seinit
arch:    amd64
release: 1
policy:  /sepolicy
slot a:  confirmed, release 1, 3 tries left, running, boots next
slot b:  confirmed, release 1, 3 tries left
== only /data is a plain block device
`+strings.Repeat("slot_block_device ", 5)+`block_device
== another signer
update: the signature is wrong: the update has another signer, or is damaged
exit 1
== a full /data
1
== a policy update
the policy update is in force
exit 0
updated_policy --> on
== https
failed to verify certificate
the policy update is in force
== a stalled download
update: the update has stalled: nothing came for 5s
exit 1
== a cut download
update: the update is cut short: its part root has N of N bytes (reading it: unexpected EOF)
exit 1
slot a:  confirmed, release 1, 3 tries left, running, boots next
slot b:  empty
== a whole download
release 2 is in slot b, and boots next
exit 0
{"product":"seinit","arch":"amd64","release":1,"policy":"/data/security/current/sepolicy","slot":"a","next":"b",`+
		`"slots":[{"slot":"a","state":"confirmed","release":1,"tries":3},`+
		`{"slot":"b","state":"pending","release":2,"tries":3}]}
== denials
`)

	d.boot(t, `exec 2>&1
echo == the trial
echo $(getprop ro.build.version.incremental) $(getprop ro.boot.slot_suffix) $(getprop persist.kept)
update status | grep '^slot b'
echo == the policy of release 1 is passed over
getprop selinux.policy.path; dmesg | grep -o -m1 'the policy is for release 1'
echo == a health check confirms it
start health; getprop --wait update.confirmed 1
update status | grep '^slot b'
echo == rollback and reset
update rollback; update reset
echo == denials
dmesg | grep 'avc: *denied'; true
`).WantSections(t, `
== the trial
2 _b yes
slot b:  trial, release 2, 2 tries left, running, boots next
== the policy of release 1 is passed over
/sepolicy
the policy is for release 1
== a health check confirms it
slot b:  confirmed, release 2, 3 tries left, running, boots next
== rollback and reset
slot a boots next
/data will be emptied at the next boot
== denials
`)

	// The last boot is from NVMe, beside a clone, and with Secure Boot off.
	d.clone(t).boot(t, whatBooted+"; getprop ro.boot.boot_disk; getprop persist.kept gone", "--secure-boot", "off",
		"--qemu-arg=-drive", "--qemu-arg=if=none,id=nvme,format=raw,file="+string(d),
		"--qemu-arg=-device", "--qemu-arg=nvme,drive=nvme,serial=1,bootindex=0",
	).Want(t, "_a\norange\n1\nx86_64\nEnforcing\nnvme0n1\ngone")
	if e := d.entries(t)[0]; e.Left != 3 {
		t.Errorf("a short boot has cost a try: %s", e.Name())
	}
}

func TestOnlyUpdatedMayWriteTheSlots(t *testing.T) {
	t.Parallel()
	tree := rig.System(t, map[string]string{
		"sepolicy/x.te": "allow fsck dev_type:blk_file write;\nallow logd esp_file:file rename;\n",
	})
	r := rig.Seinit(t, "policy", "build", filepath.Join(tree, "sepolicy"), "-o", t.TempDir())
	for _, want := range []string{"updated.te", "slot_block_device", "esp_file"} {
		if r.Status != 1 || !strings.Contains(r.Stderr, want) {
			t.Errorf("no neverallow with %s refuses it:\n%s", want, r)
		}
	}
}
