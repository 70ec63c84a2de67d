package devices

import (
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

const rescanScript = runRC + settle + `
show() { stat -c '%n %a %u' /dev/ttyS1 /dev/rtc0 /sys/class/net/lo/mtu; }

echo == coldboot
grep -o ^mousedev /proc/modules
ls /dev/clocks
stat -c '%n %u' /dev/zero

echo == insmod
step insmod; stat -c '%n %a %u' /dev/fuse; cat /sys/module/fuse/parameters/max_user_bgreq

echo == overrun
step chmod
kill -STOP $(pid_of ueventd)
for i in $(seq 400); do echo change >/sys/class/mem/null/uevent; done
kill -CONT $(pid_of ueventd)
await logged 'the kernel dropped uevents'; settle
show

echo == restart
losetup -P /dev/loop1 /disk.img; settle; losetup -P /dev/loop0 /other.img; losetup -P /dev/loop2 /gone.img; settle
stop ueventd; getprop --wait init.svc.ueventd stopped --timeout 90s
losetup -d /dev/loop2; await test ! -e /sys/class/block/loop2p1
echo '/dev/rtc0 0444 wifi wifi' >>/ueventd.rc
start ueventd; await sh -c '[ $(dmesg | grep -c "ueventd: coldboot") = 2 ]'
show
for link in /dev/block/by-name/*; do echo $link $(readlink $link); done
ls /dev /dev/block | grep -c loop2p

echo == unbind and bind
driver=/sys/bus/pnp/drivers/rtc_cmos; device=$(basename $(readlink /sys/class/rtc/rtc0/device))
echo $device >$driver/unbind; settle; ls /dev/clocks
echo $device >$driver/bind; settle; ls /dev/clocks | wc -l
denials
`

func TestUeventdKeepsWhatRCFilesHaveSet(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"ueventd.rc": `
uevent_socket_rcvbuf_size 64K
/dev/rtc0          0640 system system
/sys/class/net/*   mtu 0660 system system
driver rtc_cmos
    dirname /dev/clocks
    devname uevent_devname
`,
		"init.rc": "on early-init\n    chown system /dev/zero\n",
		"system/etc/init/steps.rc": steps(`insmod
insmod /lib/modules/fuse.ko
chown radio /dev/fuse
chmod 0660 /dev/fuse`, `chmod
chown radio /dev/ttyS1
chmod 0664 /dev/ttyS1
chown radio /dev/rtc0
chown radio /sys/class/net/lo/mtu`),
		"lib/modules/modules.alias": "alias input:* mousedev\n", // the class input is on no bus
		"sepolicy/loop.te":          "allow kernel rootfs:file write;\n",
		"disk.img":                  gpt("vault"),
		"other.img":                 gpt("vault"),
		"gone.img":                  gpt("gone"),
	})
	r := rig.Guest(t, rescanScript, system, "--module=loop", "--extra-module=fuse", "--extra-module=mousedev",
		"--append=fuse.max_user_bgreq=77")
	r.WantSections(t, `
== coldboot
mousedev
rtc0
/dev/zero 1000
== insmod
/dev/fuse 660 1001
77
== overrun
/dev/ttyS1 664 1001
/dev/rtc0 640 1001
/sys/class/net/lo/mtu 660 1001
== restart
/dev/ttyS1 664 1001
/dev/rtc0 444 1010
/sys/class/net/lo/mtu 660 1001
/dev/block/by-name/vault /dev/block/loop1p1
0
== unbind and bind
1`)
}
