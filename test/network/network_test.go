// Package network_test tries addresses, names, the clock and the entropy seed. Its guests can reach nothing outside.
package network_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

const switches = "ro.timed.enable=1\nro.randomseed.enable=1\n"

// cutOff gives a guest QEMU's DHCP and no way out, and a hardware clock that has lost the time.
var cutOff = []string{
	"--network", "--qemu-arg=-set", "--qemu-arg=netdev.net.restrict=on",
	"--qemu-arg=-rtc", "--qemu-arg=base=2001-01-01",
}

func noDenials(t *testing.T, console string) {
	t.Helper()
	for line := range strings.Lines(console) {
		if strings.Contains(line, "avc:  denied") {
			t.Error(line)
		}
	}
}

// prelude gives a script a second network namespace, in which 'lan COMMAND' runs. 'plug' adds veth1, which leads there.
const prelude = `
is() { getprop --wait "$1" "$2" --timeout 60s || { getprop | grep net.; exit 1; }; }
soon() { local tries=300; until eval "$1"; do ((tries--)) || exit 1; sleep 0.2; done; }
addresses() { echo $(ip addr show $1 | awk '/inet/ && !/fe80|fec0/ { print $2 }'); }
routes() { echo $(ip route | grep default); }
unshare -n sleep 900 & LAN=$!
soon '[ $(readlink /proc/$LAN/ns/net) != $(readlink /proc/$$/ns/net) ]'
lan() { nsenter -t $LAN -n "$@"; }
plug() {
	ip link add type veth; ip link set veth0 netns $LAN
	for n in 1 2 3 4 5 6 7; do lan ip addr add 10.9.0.$n/24 dev veth0; done
}
# dhcpd ADDRESS OPTION...
dhcpd() {
	[ ! -e /tmp/dhcpd.pid ] || kill -9 $(</tmp/dhcpd.pid)
	{
		printf '%s\n' 'interface veth0' "start $1" "end $1" 'max_leases 1' 'lease_file /dev/null'
		echo static_lease $(</sys/class/net/veth1/address) $1
		shift; printf 'option %s\n' "$@"
	} >/tmp/dhcpd.conf
	nsenter -t $LAN -n udhcpd -f -a 1 /tmp/dhcpd.conf >/tmp/dhcpd.log 2>&1 & echo $! >/tmp/dhcpd.pid
	soon 'lan netstat -lun 2>/dev/null | grep -q :67'
}
`

func TestAShippedImageAndItsNextBoot(t *testing.T) {
	t.Parallel()
	servers := rig.Program(t, "./test/network/servers")
	data := filepath.Join(t.TempDir(), "data")
	if t.Run("the user image", func(t *testing.T) { shipped(t, servers, data) }) {
		t.Run("the next boot", func(t *testing.T) { nextBoot(t, servers, data) })
	}
}

// shipped leaves a clock of the year 2033 on /data.
func shipped(t *testing.T, servers, data string) {
	system := rig.System(t, map[string]string{
		"system/build.prop": switches + "persist.net.interfaces=eth0\n" +
			"persist.net.dns=127.0.0.1\npersist.net.search=test\npersist.net.ntp=time.test\n",
		"system/etc/init/test.rc": `
service servers /system/bin/servers 127.0.0.1=dns 127.0.0.1=2000000000
    seclabel u:r:daemon:s0
service report /system/bin/report
    seclabel u:r:daemon:s0
    user nobody
    stdio_to_kmsg
    disabled
    oneshot
on property:net.up=1 && property:net.time.state=synced
    exec_start report
    setprop sys.powerctl shutdown
`,
		"system/bin/report": "#!/system/bin/sh\n" +
			"echo lease $(getprop net.if.eth0.address), year $(date +%Y), name $(/usr/bin/getent ahostsv4 time)\n",
		"sepolicy/daemon.te": "type daemon, domain;\ndomain_trans(init, system_file, daemon)\n" +
			"net_domain(daemon)\nuse_shell_tools(daemon)\nallow daemon self:capability net_bind_service;\n",
	})
	image, log := filepath.Join(t.TempDir(), "root"), filepath.Join(t.TempDir(), "console")
	build := []string{"image", system, "--format", "ext4", "-o", image, "--module", "virtio_net",
		"--add", servers + ":/system/bin/servers"}
	rig.Seinit(t, append(build, rig.AddPrograms(t, "/usr/bin/getent")...)...).OK(t)
	boot := []string{"boot", "--accel", "tcg", "--timeout", "3m", "--image", image, "--data", data, "--console",
		"--console-log", log}
	r := rig.Seinit(t, append(boot, cutOff...)...)
	r.Console = rig.Read(t, log)
	rig.Contains(t, r.OK(t).Console, "set the clock to 2026-01-01T", "set the clock to 2033-05-18T", "from time.test",
		"lease 10.0.2.15/24, year 2033, name 127.0.0.1 STREAM time.test", "service randomseed (pid")
	noDenials(t, r.Console)
}

func nextBoot(t *testing.T, servers, data string) {
	system := rig.System(t, map[string]string{"system/build.prop": switches})
	r := rig.Guest(t, prelude+`
		echo == the clock and the seed have been kept
		date +%F; is net.time.state no-server
		ls -Z /data/entropy/seed; stat -c '%a %s' /data/entropy/seed

		echo == --network uses DHCP
		getprop net.if.eth0.state; getprop net.if.eth0.address; ps -Z | grep -o 'u:r:dhcp:s0' | uniq

		echo == a link that comes late
		setprop persist.net.interfaces veth1; is net.if.veth1.state absent
		plug; is net.if.veth1.state no-carrier
		lan ip link set veth0 up; is net.if.veth1.state waiting
		lan /servers 10.9.0.1=dns 10.9.0.1=2100000000 10.9.0.2=2100000000 10.9.0.3=2000000000 \
			10.9.0.4=2200000000 10.9.0.5=silent 10.9.0.6=forged 10.9.0.7=unsynced 2>/tmp/servers.log &
		soon 'grep -qs listening /tmp/servers.log'

		echo == a silent DHCP server
		is net.if.veth1.error 'no DHCP server answers'

		echo == a lease, once the carrier is back
		lan ip link set veth0 down; is net.if.veth1.state no-carrier; lan ip link set veth0 up
		dhcpd 10.9.0.50 'subnet 255.255.255.0' 'router 10.9.0.1' 'dns 127.0.0.1 10.9.0.1' 'domain test' \
			'ntpsrv 10.9.0.1'
		is net.if.veth1.state up
		addresses veth1; routes; grep -v '^#' /etc/resolv.conf; getprop net.dns1

		echo == time from the server that DHCP names
		is net.time.state synced; date +%F; getprop net.time.server

		echo == time servers that are silent or lie
		for server in 10.9.0.3 10.9.0.4 10.9.0.5 10.9.0.6 10.9.0.7 nowhere.test; do
			setprop persist.net.ntp $server
			soon 'getprop net.time.error | grep ^$server' | sed 's/T..:..:..Z//'
		done
		setprop persist.net.ntp '10.9.0.1 10.9.0.4'; is net.time.error 'the servers disagree'
		setprop persist.net.ntp '10.9.0.4 time 10.9.0.2'; is net.time.state synced; date +%F

		echo == a clock set by hand is saved at once
		date -s @2100500000 >/dev/null; soon 'grep -q "^seinit-clock 1 21005" /data/time/clock'

		echo == a renewal brings new values, with no gap
		dhcpd 10.9.0.50 'subnet 255.255.255.0' 'router 10.9.0.2' 'dns 10.9.0.2'
		kill -USR1 $(pidof udhcpc); is net.dns1 10.9.0.2; is net.if.veth1.gateway 10.9.0.2
		addresses veth1; routes; initctl log networkd | grep -c 'veth1: up'

		echo == a DHCP server that lies
		dhcpd 10.9.0.50 'subnet 128.0.0.0'
		kill -USR1 $(pidof udhcpc); soon 'getprop net.if.veth1.error | grep wide'; is net.if.veth1.state waiting
		addresses veth1; getprop net.dns1

		echo == addresses from properties
		setprop persist.net.if.veth1.gateway '10.8.0.1 fd00::1'
		setprop persist.net.if.veth1.address '10.9.0.60/24 fd00::60/64'; is net.if.veth1.state up
		addresses veth1; routes; ip -6 route | grep -o 'default via fd00::1'

		echo == a bad value changes nothing
		setprop persist.net.if.veth1.address 10.9.0.61; soon 'getprop net.if.veth1.error | grep .'
		setprop persist.net.interfaces 'veth1/'; soon 'getprop net.error | grep .'
		getprop net.if.veth1.state; addresses veth1

		echo == a new run of the daemon replaces what the last one set
		stop networkd; is init.svc.networkd stopped
		setprop persist.net.if.veth1.gateway ''; setprop persist.net.if.veth1.address 10.9.0.62/24
		setprop persist.net.interfaces veth1; is net.if.veth1.address 10.9.0.62/24
		addresses veth1; echo "[$(routes)]"

		echo == an interface is given up
		setprop persist.net.interfaces ''; is net.if.veth1.state ''; echo "[$(addresses veth1)]"`,
		slices.Concat([]string{system, "--data", data, "--module", "veth", "--add", servers + ":/servers"}, cutOff)...)
	r.WantSections(t, `
== the clock and the seed have been kept
2033-05-18
u:object_r:entropy_data_file:s0 /data/entropy/seed
600 78
== --network uses DHCP
up
10.0.2.15/24
u:r:dhcp:s0
== a link that comes late
== a silent DHCP server
== a lease, once the carrier is back
10.9.0.50/24
default via 10.9.0.1 dev veth1
nameserver 10.9.0.1
search test
10.9.0.1
== time from the server that DHCP names
2036-07-18
10.9.0.1
== time servers that are silent or lie
10.9.0.3 gives 2033-05-18, which has passed
10.9.0.4 jumps to 2039-09-18
10.9.0.5: no answer
10.9.0.6: server response didn't match request
10.9.0.7: invalid leap second in response
nowhere.test: its name does not resolve: no such host
2036-07-18
== a clock set by hand is saved at once
== a renewal brings new values, with no gap
10.9.0.50/24
default via 10.9.0.2 dev veth1
1
== a DHCP server that lies
the DHCP server's address "10.9.0.50/1" has too wide a subnet
== addresses from properties
10.9.0.60/24 fd00::60/64
default via 10.8.0.1 dev veth1 onlink
default via fd00::1
== a bad value changes nothing
persist.net.if.veth1.address: "10.9.0.61" is not ADDRESS/BITS
persist.net.interfaces: "veth1/" is not a name for an interface
up
10.9.0.60/24 fd00::60/64
== a new run of the daemon replaces what the last one set
10.9.0.62/24
[]
== an interface is given up
[]`)
	noDenials(t, r.Console)
}

func TestNothingRunsInAContainer(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"system/build.prop": switches + "persist.net.interfaces=eth0\n"})
	rig.Container(t, `
		getprop | grep -c 'init.svc.\(networkd\|timed\|randomseed\)'
		for command in networkd timed randomseed; do $command 2>&1; done; true`, system).Want(t, `
0
networkd: the devices of a container are its host's
timed: the devices of a container are its host's
randomseed: the devices of a container are its host's`)
}

func TestSoakALeaseIsRenewedAndEndsByItself(t *testing.T) {
	if os.Getenv("SEINIT_SOAK") == "" {
		t.Skip("it waits for minutes: make soak runs it")
	}
	r := rig.Guest(t, prelude+`
		plug; lan ip link set veth0 up; dhcpd 10.9.0.50 'lease 122'
		setprop persist.net.interfaces veth1; is net.up 1
		sleep 70; ip addr show veth1 | grep -c 'valid_lft 1..sec'; initctl log networkd | grep -c 'veth1: up'
		kill $(</tmp/dhcpd.pid); sleep 100; is net.up 0; echo "[$(addresses veth1)]"`,
		"--module", "veth", "--timeout", "8m")
	r.Want(t, "1\n1\n[]")
	noDenials(t, r.Console)
}
