package devices

import (
	"regexp"
	"strconv"
	"testing"

	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

const rules = `
uevent_socket_rcvbuf_size 64K
firmware_directories /system/absent /system/firmware
external_firmware_handler /devices/virtual/dmi/chosen system radio /system/bin/choose
/dev/rtc0                         0640 system  radio
/dev/block/by-name/vault          0660 system  cache
/dev/loop*p*                      0640 root    diag
/dev/net/tun                      0664 wifi    vpn
/dev/tty5*                        0666 root    root
/dev/tty55                        0666 nosuch  root
/sys/devices/virtual/mem/z*       uevent   0640 system log
/sys/class/net/*                  mtu      0660 radio  inet
/sys/bus/pci/devices/*:00.0       enable   0600 drm    drm
subsystem rtc
    devname sys_name
    dirname /dev/clocks
`

const settle = `
# settle returns once ueventd has handled every earlier event.
settle() {
	chmod 0 /dev/full; echo add >/sys/class/mem/full/uevent
	await sh -c '[ $(stat -c %a /dev/full) = 666 ]'
}
`

const ueventdScript = prelude + settle + `
show() {
	for f; do echo "$f $(stat -c '%a %u:%g' $f) $(ls -dZ $f | cut -d: -f3)"; done
}
pid=$(pid_of ueventd)
echo == domain
tr -d '\0' </proc/$pid/attr/current; echo

echo == coldboot
show /dev/null /dev/rtc0 /dev/clocks/* /dev/tty54 /dev/tty55 | sed s/_00_0./_N/
show /dev/vdb1 /dev/block/vdb1 /dev/block/vdb2
show /sys/devices/virtual/mem/zero/uevent /sys/class/net/lo/mtu /sys/bus/pci/devices/0000:00:00.0/enable
for link in $(find /dev/block -type l | sort); do [[ $link = *vda ]] || echo "$link $(readlink $link)"; done
dmesg | grep -o '/ueventd.rc:[0-9]*: error: unknown user "nosuch"' | cut -d: -f3-

echo == modalias
grep -o ^virtio_rng /proc/modules
rmmod virtio_rng
for f in /sys/bus/pci/devices/0000:00:11.0/virtio*/uevent; do echo add >$f; done
await grep ^virtio_rng /proc/modules
grep -c ^dummy /proc/modules

echo == hotplug
insmod /lib/modules/tun.ko
insmod /lib/modules/dummy.ko
losetup -P /dev/loop0 /second.img
settle
show /dev/net /dev/net/tun /sys/class/net/dummy0/mtu /dev/block/loop0p1 /dev/block/by-name/extra
readlink /dev/block/by-name/extra
readlink /dev/block/by-name/vault

echo == an add corrects, and a change does not
spoil() { chown -h 5:5 $1; chcon -h u:object_r:null_device:s0 $1; }
spoil /dev/block/vdb1; spoil /dev/block/by-name/vault; chmod 777 /dev/block/vdb1
rm /dev/vdb1; mknod /dev/vdb1 c 1 3
echo change >/sys/class/block/vdb1/uevent; settle
show /dev/block/vdb1
echo add >/sys/class/block/vdb1/uevent; settle
show /dev/block/vdb1 /dev/block/by-name/vault /dev/vdb1

echo == remove
losetup -d /dev/loop0; await test ! -e /sys/class/block/loop0p1; settle
ls /dev/block/by-name; ls /dev /dev/block | grep -c loop0p

echo == overrun
losetup -P /dev/loop0 /second.img; settle
kill -STOP $pid
for i in $(seq 400); do echo change >/sys/class/mem/null/uevent; done
losetup -d /dev/loop0; await test ! -e /sys/class/block/loop0p1
losetup -P /dev/loop1 /second.img
kill -CONT $pid
await logged 'the kernel dropped uevents'; settle
readlink /dev/block/by-name/extra; ls /dev/block | grep 'loop.p'

echo == forged events
/uevent -direct ACTION=add DEVPATH=/devices/virtual/x/direct SUBSYSTEM=x MAJOR=1 MINOR=3
/uevent add@ ACTION=add DEVPATH=/devices/virtual/x/out SUBSYSTEM=x MAJOR=1 MINOR=3 DEVNAME=../out
/uevent add@ ACTION=add DEVPATH=/devices/virtual/x/relayed SUBSYSTEM=x MAJOR=1 MINOR=3
settle
ls /dev/direct /out /dev/relayed 2>/dev/null

echo == firmware
cat /sys/module/firmware_class/parameters/path
# This kernel never asks for firmware, so plain files stand in for those of a request.
mount -t tmpfs -o context=u:object_r:sysfs:s0 none /sys/devices/virtual/dmi
request() {
	typeset dir=/sys/devices/virtual/dmi/$1
	mkdir $dir; touch $dir/loading $dir/data
	/uevent add@ ACTION=add DEVPATH=${dir#/sys} SUBSYSTEM=firmware FIRMWARE=$2
	await grep -E '^(10|-1)$' $dir/loading
	echo "$1: $(cat $dir/loading) $(cat $dir/data)."
}
request plain a.bin; request chosen a.bin; request absent b.bin; request outside ../bin/choose

echo == a new policy
cp /file_contexts /data/security/current/
echo '/dev/tty7 u:object_r:input_device:s0' >>/data/security/current/file_contexts
setprop selinux.reload_policy 1
await sh -c 'ls -Z /dev/tty7 | grep input_device'
spoil /dev/tty7; echo add >/sys/class/tty/tty7/uevent; settle
show /dev/tty7
denials
`

func TestUeventd(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"ueventd.rc": rules,
		"sepolicy/file_contexts": "/dev/block/by-name/vault -b u:object_r:vault_device:s0\n" +
			"/dev/net(/.*)? u:object_r:vault_device:s0\n" +
			"/sys/devices/virtual/net/dummy0/mtu u:object_r:sysfs_power:s0\n",
		"sepolicy/vault.te": "type vault_device, dev_type;\nallow sysfs tmpfs:filesystem associate;\n" +
			"allow kernel rootfs:file write;\n",
		"second.img":                      gpt("extra", "vault"),
		"system/firmware/a.bin":           "first",
		"system/firmware/1000:1001-a.bin": "second",
		"system/bin/choose":               "#!/system/bin/sh\necho $USER_ID:$KSHEGID-$FIRMWARE\n",
	})
	args := append(drive(rig.File(t, "gpt", gpt("vault", "../a b")), "10", ""),
		"--qemu-arg=-device", "--qemu-arg=virtio-rng-pci,addr=11", "--extra-module=virtio_rng",
		"--module=loop", "--extra-module=tun", "--extra-module=dummy", "--no-check",
		"--add", rig.Program(t, "./test/devices/uevent")+":/uevent", system)
	rig.Guest(t, ueventdScript, args...).WantSections(t, `
== domain
u:r:ueventd:s0
== coldboot
/dev/null 666 0:0 null_device
/dev/rtc0 640 1000:1001 device
/dev/clocks/rtc_cmos_N 640 1000:1001 device
/dev/tty54 666 0:0 device
/dev/tty55 600 0:0 device
/dev/vdb1 660 1000:2001 vault_device
/dev/block/vdb1 660 1000:2001 vault_device
/dev/block/vdb2 600 0:0 block_device
/sys/devices/virtual/mem/zero/uevent 640 1000:1007 sysfs
/sys/class/net/lo/mtu 660 1001:3003 sysfs
/sys/bus/pci/devices/0000:00:00.0/enable 600 1019:1019 sysfs
/dev/block/by-name/.._a_b /dev/block/vdb2
/dev/block/by-name/vault /dev/block/vdb1
/dev/block/pci/pci0000:00/0000:00:10.0/by-name/.._a_b /dev/block/vdb2
/dev/block/pci/pci0000:00/0000:00:10.0/by-name/vault /dev/block/vdb1
/dev/block/pci/pci0000:00/0000:00:10.0/vdb /dev/block/vdb
/dev/block/pci/pci0000:00/0000:00:10.0/vdb1 /dev/block/vdb1
/dev/block/pci/pci0000:00/0000:00:10.0/vdb2 /dev/block/vdb2
 error: unknown user "nosuch"
== modalias
virtio_rng
0
== hotplug
/dev/net 755 0:0 vault_device
/dev/net/tun 664 1010:1016 vault_device
/sys/class/net/dummy0/mtu 660 1001:3003 sysfs_power
/dev/block/loop0p1 640 0:2002 block_device
/dev/block/by-name/extra 777 0:0 block_device
/dev/block/loop0p1
/dev/block/vdb1
== an add corrects, and a change does not
/dev/block/vdb1 777 5:5 null_device
/dev/block/vdb1 660 1000:2001 vault_device
/dev/block/by-name/vault 777 0:0 block_device
/dev/vdb1 660 1000:2001 vault_device
== remove
vault
0
== overrun
/dev/block/loop1p1
loop1p1
loop1p2
== forged events
/dev/relayed
== firmware
/system/absent
plain: 10 first.
chosen: 10 second.
absent: -1 .
outside: -1 .
== a new policy
/dev/tty7 600 0:0 input_device`)
}

func TestWatchdogIsFedOnlyWhileInitAnswers(t *testing.T) {
	t.Parallel()
	system := rig.System(t, nil)
	rig.Replace(t, system+"/system/etc/init/watchdogd.rc", "watchdogd 10 20", "watchdogd 1 9")
	r := rig.Guest(t, prelude+`
await logged 'watchdogd: feeding'
tr -d '\0' </proc/$(pid_of watchdogd)/attr/current; echo
cat /sys/class/watchdog/watchdog0/state /sys/class/watchdog/watchdog0/timeout
sleep 11
echo outlived the timeout
kill $(pid_of watchdogd)
await grep inactive /sys/class/watchdog/watchdog0/state
start watchdogd
await grep ^active /sys/class/watchdog/watchdog0/state
denials
mkdir /sys/fs/cgroup/frozen
echo 1 >/sys/fs/cgroup/frozen/cgroup.procs
echo freezing init
echo 1 >/sys/fs/cgroup/frozen/cgroup.freeze
sleep 100
`, system, "--module=softdog", "--append=androidboot.watchdog=1")
	want := "u:r:watchdogd:s0\nactive\n10\noutlived the timeout\nfreezing init\n"
	if r.Status != 125 || r.Stdout != want {
		t.Errorf("want status 125 and %q, got %d\n%s", want, r.Status, r)
	}
	rig.Contains(t, r.Console, "disarming the watchdog", "not feeding the watchdog: init did not answer",
		"softdog: Initiating system reboot")
}

// BenchmarkColdboot compares with the least that Android's way costs: having the kernel repeat
// every add event, with nobody handling them.
func BenchmarkColdboot(b *testing.B) {
	r := rig.Guest(b, `
# During the boot, init's own commands share the processor with the scan, so the scan is run again on an empty /dev.
stop ueventd; getprop --wait init.svc.ueventd stopped
rm -r /dev/.ueventd $(find /dev -xdev -type c -o -type b | grep -v -E '^/dev/(console|kmsg|null|u?random|ptmx)$')
dmesg -c >/dev/null; start ueventd; sleep 3
dmesg | grep 'ueventd: coldboot'
stop ueventd; getprop --wait init.svc.ueventd stopped
start=$EPOCHREALTIME
for f in $(find /sys/devices -name uevent); do echo add >$f; done 2>/dev/null
echo "poked from $start to $EPOCHREALTIME"
`).OK(b)
	m := regexp.MustCompile(`devices in (\d+) us\npoked from (\S+) to (\S+)`).FindStringSubmatch(r.Stdout)
	if m == nil {
		b.Fatal(r)
	}
	var n [3]float64
	for i := range n {
		n[i], _ = strconv.ParseFloat(m[i+1], 64) // Report refuses a zero
	}
	ratio.Report(b, ratio.Result{
		Work: "ueventd's coldboot scan", Peer: "writing add to every uevent file", Unit: "ns",
		Ours: n[0] * 1e3, Theirs: (n[2] - n[1]) * 1e9, FasterBy: 5,
	})
}
