package apps

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// One boot covers the daemons' domains, their callers and the hot reload; a second, what outlasts a reboot.
func TestAppsUnderSELinux(t *testing.T) {
	t.Parallel()
	f := newFixture(t, map[string]string{"sepolicy/lister.te": `
		type lister, domain;
		use_shell_tools(lister)
		allow lister toolbox_exec:file entrypoint;
		unix_socket_connect(lister, installd, installd)
		allow lister installd:package_service list;

		type keeper, domain, package_client;
		domain_trans(init, toolbox_exec, keeper)
	`, "system/etc/init/keeper.rc": `
service keeper /system/bin/run-as a sh -c "id -u > kept"
    disabled
    oneshot
    user system
    seclabel u:r:keeper:s0
`})
	const show = `echo $USER_ID $(cat /proc/self/attr/current) $(cat sub/note)`
	f.pack("a", "platform", "name=a", `mkdir -p sub; echo kept > sub/note; ln -sf /data/local/tmp link; `+show)
	f.pack("a2", "platform", "name=a\nversion=2", show)
	f.pack("b", "mine", "name=b", `echo $(cat /proc/self/attr/current)`)
	args := f.bootArgs("--data", filepath.Join(t.TempDir(), "data.img"))
	r := rig.Guest(t, `exec 2>&1
		echo == apps and daemons have their domains
		pm install /apks/a.apk /apks/b.apk; pm start a; pm install /apks/a2.apk
		run-as b sh -c 'echo hi' > /data/local/tmp/out; cat /data/local/tmp/out
		pm start --isolated b
		stop zygote; start keeper
		getprop --wait init.svc.keeper stopped; cat /data/data/a/kept
		ps -Z | grep -oE 'u:r:(installd|zygote):s0' | sort

		echo == a new mac_permissions.xml counts from the reload on
		sed 's/"platform"/"other"/' /mac_permissions.xml > /data/security/mac_permissions.xml
		stop zygote; pm start a
		setprop selinux.reload_policy 1; pm start a
		ls -Zd /data/data/a/link /data/data/a/sub/note /data/local/tmp | cut -d: -f3
		echo == a new seapp_contexts counts from the reload on
		echo 'user=_app seinfo=other domain=media_app type=platform_app_data_file level=s0:c1,c2,c3
		user=_app sebool=in_qemu domain=shared_app type=platform_app_data_file' > /data/security/current/seapp_contexts
		setprop selinux.reload_policy 1; pm start a; pm start b
		setsebool in_qemu on; pm start b
		echo == no denial so far
		dmesg | grep 'avc: *denied'

		echo == callers
		run-as b pm uninstall a; run-as b run-as a true
		runcon u:r:lister:s0 pm list | cut -d' ' -f1
		runcon u:r:lister:s0 pm uninstall a
		dmesg | grep -o '{ uninstall } for .*' | sed 's/pid=[0-9]* //'
		echo == a broken override is refused
		cp /data/security/current/seapp_contexts /data/security/seapp_contexts
		echo 'user=_app seinfo=default name=a.b domain=d' > /data/security/current/seapp_contexts
		setprop selinux.reload_policy 1 2>&1 | grep -o 'seapp_contexts:1: error: name=a.b binds to no signer'
		stop zygote; pm start a; rm /data/security/current/seapp_contexts
	`, args...)
	r.WantSections(t, `
== apps and daemons have their domains
installed a: uid 10000, seinfo platform
installed b: uid 10001, seinfo default
10000 u:r:platform_app:s0:c0,c256,c512,c768 kept
installed a: uid 10000, seinfo platform
hi
u:r:isolated_app:s0:c40,c291,c512,c768
10000
u:r:installd:s0
u:r:zygote:s0
== a new mac_permissions.xml counts from the reload on
10000 u:r:platform_app:s0:c0,c256,c512,c768 kept
10000 u:r:untrusted_app:s0:c0,c256,c512,c768 kept
app_data_file
app_data_file
shell_data_file
== a new seapp_contexts counts from the reload on
10000 u:r:media_app:s0:c1.c3 kept
pm: b cannot start: no rule gives this app a domain; the nearest, seapp_contexts:1, needs seinfo=other but finds default
u:r:shared_app:s0
== no denial so far
== callers
pm: the policy does not let this domain talk to installd: dial unix /dev/socket/installd: connect: permission denied
run-as: the policy does not let this domain talk to zygote: dial unix /dev/socket/zygote: connect: permission denied
a
b
pm: u:r:lister:s0 needs package_service { uninstall } on u:r:installd:s0: denied by the SELinux policy
{ uninstall } for uid=0 gid=0 scontext=u:r:lister:s0 tcontext=u:r:installd:s0 tclass=package_service permissive=0
== a broken override is refused
seapp_contexts:1: error: name=a.b binds to no signer
10000 u:r:media_app:s0:c1.c3 kept`)

	f.pack("large", "mine", "name=large", strings.Repeat("#", 8<<20))
	rig.Guest(t, `exec 2>&1
		echo == the override outlasts a reboot
		pm start a
		echo == an install on a full disk leaves nothing
		fallocate -l $(( $(stat -f -c '%f * %S / 1048576' /data) - 20 ))M /data/local/tmp/fill
		cat /dev/zero 2>/dev/null >> /data/local/tmp/fill
		truncate -s $(( $(stat -c %s /data/local/tmp/fill) - 1048576 )) /data/local/tmp/fill; sync
		pm install /apks/large.apk 2>&1 | grep -o 'no space left on device'; ls -A /data/app /data/data | xargs
		echo == an uninstall on a full disk causes no denial
		mv /data/local/tmp/fill /data/data/a; pm uninstall a
		dmesg | grep 'avc: *denied'
		echo == a file that installd may not delete
		mv /data/security/seapp_contexts /data/data/b; pm uninstall b 2>&1 | grep -o 'must be deleted by hand'
		pm install /apks/a.apk; rm /data/data/b/*; pm install /apks/b.apk >/dev/null 2>&1
		ls -A /data/app /data/data | xargs
	`, args...).WantSections(t, `
== the override outlasts a reboot
10000 u:r:media_app:s0:c1.c3 kept
== an install on a full disk leaves nothing
no space left on device
/data/app: .last-uid a b /data/data: a b
== an uninstall on a full disk causes no denial
== a file that installd may not delete
must be deleted by hand
installed a: uid 10003, seinfo other
/data/app: .last-uid a b /data/data: a b`)
}

func TestSecmarkAtItsLimit(t *testing.T) {
	t.Parallel()
	var rules strings.Builder
	for port := range 1000 {
		fmt.Fprintf(&rules, "tcp %d u:object_r:web_packet:s0\n", 7000+port)
	}
	system := rig.System(t, map[string]string{"system/etc/rules": rules.String(),
		"lib/modules/modules.extra": "nf_tables\n-nft_objref\n", "sepolicy/web.te": `
		type web_packet, packet_type;
		type mute, domain, netdomain;
		allow mute system_file:file { entrypoint rx_file_perms };
	`})
	rig.Guest(t, `exec 2>&1
		secmark /system/etc/rules 2>&1 | grep -o 'name nf_tables'
		for m in crc32c_generic libcrc32c nfnetlink nf_tables nft_objref; do insmod /lib/modules/$m.ko 2>/dev/null; done
		httpd -p 7999 -h /system/etc
		fetch() { for host in 127.0.0.1 '[::1]'; do
			runcon u:r:mute:s0 wget -qO /dev/null http://$host:7999/rules 2>/dev/null; echo $?; done | xargs; }
		fetch; secmark /system/etc/rules; fetch
		echo 'tcp 1 u:object_r:nosuch:s0' | secmark /proc/self/fd/0; fetch
		killall httpd
	`, system).Want(t, `
name nf_tables
0 0
1 1
secmark: /proc/self/fd/0:1: error: the policy has no context u:object_r:nosuch:s0
1 1`)
}
