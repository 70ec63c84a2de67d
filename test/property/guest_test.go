package property

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

const testPolicy = `
type t_open_prop, property_type, public_prop;
type t_audited_prop, property_type, public_prop;
type t_quiet_prop, property_type, public_prop;
type t_switched_prop, property_type, public_prop;
type t_secret_prop, property_type;
type ctl_t_prop, property_type;
type t_strict, domain;
type t_lax, domain;
permissive t_lax;

use_shell_tools({ t_strict t_lax })
allow { t_strict t_lax } system_file:file entrypoint;
allow { t_strict t_lax } { adbd shell }:fd use;
allow { t_strict t_lax } { adbd shell }:fifo_file rw_file_perms;
set_prop({ t_strict t_lax }, { t_open_prop t_audited_prop ctl_t_prop })
auditallow t_strict t_audited_prop:property_service set;
dontaudit t_strict t_quiet_prop:property_service set;
bool t_switch false;
if (t_switch) { allow t_strict t_switched_prop:property_service set; }
`

const testContexts = `
t.open      u:object_r:t_open_prop:s0
t.audited   u:object_r:t_audited_prop:s0
t.quiet     u:object_r:t_quiet_prop:s0
t.switched  u:object_r:t_switched_prop:s0
t.secret    u:object_r:t_secret_prop:s0
ctl.whole   u:object_r:ctl_t_prop:s0 exact
ctl.stop$half u:object_r:ctl_t_prop:s0 exact
`

// varying matches what differs between runs, or with edits to the default system.
var varying = regexp.MustCompile(`(?m)(pid[= ]|seqno=|property_contexts:|damaged-)[0-9a-f]+`)

func normalized(r rig.Result) rig.Result {
	r.Stdout = varying.ReplaceAllString(r.Stdout, "${1}N")
	return r
}

func TestAccess(t *testing.T) {
	t.Parallel()
	const service = " /system/bin/sleep 1000\n disabled\n seclabel u:r:shell:s0\n"
	system := rig.System(t, map[string]string{
		"sepolicy/t.te":              testPolicy,
		"sepolicy/property_contexts": testContexts,
		"system/etc/init/t.rc":       "service whole" + service + "service half" + service,
	})
	addPolicy := func(unknown string) string {
		built := rig.Policy(t, system, "--handle-unknown", unknown)
		return "--add=" + built + "/sepolicy:/sepolicy." + unknown
	}
	r := rig.Guest(t, try+`
strict() { try runcon u:r:t_strict:s0 "$@"; }
lax() { try runcon u:r:t_lax:s0 "$@"; }
log() { dmesg -c | sed -n 's/^[[][ 0-9.]*] //; /^avc: /p; /^init: sys_prop/p'; }
dmesg -c >/dev/null

echo == allowed, audited, denied and quiet
strict setprop t.open 1; strict setprop t.audited 1; strict setprop t.secret 1; strict setprop t.quiet 1; log

echo == a permissive domain, and permissive mode
lax setprop t.secret lax; getprop t.secret
setenforce 0; strict setprop t.secret global; setenforce 1; strict setprop t.secret again; getprop t.secret; log

echo == a boolean
strict setprop t.switched 1; setsebool t_switch 1; strict setprop t.switched 2
setsebool t_switch 0; strict setprop t.switched 3
getprop t.switched; log | grep -c 'received policyload notice'

echo == controls
strict setprop ctl.start whole; strict setprop ctl.restart whole
strict setprop ctl.stop half; strict setprop ctl.start 'half x=y'
getprop --wait init.svc.whole running; getprop init.svc.whole; log

echo == reading
strict getprop t.open; strict getprop t.secret hidden; strict getprop | grep '^.t\.'; strict getprop --why t.secret
getprop --why t.open | grep 'set by'
cd /dev/__properties__; ls -Z *t_secret* properties_serial property_info | tr -s ' '
stat -c '%a %u:%g' . *t_secret* property_info ../socket/property_service; cd /
strict /system/bin/probe flood t.secret. 1000
[ $(log | grep -c "denied  { set }") -lt 1000 ] && echo fewer lines than denials

echo == relabelling
mkdir /data/local/tmp/d; chcon u:object_r:system_file:s0 /data/local/tmp/d
setprop selinux.restorecon_recursive /data/local; getprop --wait selinux.restorecon_recursive /data/local
ls -dZ /data/local/tmp/d

for unknown in allow deny; do
	echo == what the policy does not know: $unknown
	cp /sepolicy.$unknown /data/security/current/sepolicy; setprop selinux.reload_policy 1
	probe check u:r:t_strict:s0 u:r:init:s0 no_class set
	probe check u:r:t_strict:s0 u:r:init:s0 property_service no_perm
	probe check u:r:t_lax:s0 u:r:init:s0 no_class set
done
probe check u:r:shell:s0 u:r:no_type:s0 property_service set | tail -n 1
`, system, withProbe(t), addPolicy("allow"), addPolicy("deny"))
	normalized(r).WantSections(t, `
== allowed, audited, denied and quiet
setprop: t.secret: u:r:t_strict:s0 may not set u:object_r:t_secret_prop:s0 (/property_contexts:N)
exit 1
setprop: t.quiet: u:r:t_strict:s0 may not set u:object_r:t_quiet_prop:s0 (/property_contexts:N)
exit 1
avc:  granted  { set } for property=t.audited pid=N uid=0 gid=0 scontext=u:r:t_strict:s0 tcontext=u:object_r:t_audited_prop:s0 tclass=property_service
avc:  denied  { set } for property=t.secret pid=N uid=0 gid=0 scontext=u:r:t_strict:s0 tcontext=u:object_r:t_secret_prop:s0 tclass=property_service permissive=0
init: sys_prop: permission denied uid:0 name:t.secret
init: sys_prop: permission denied uid:0 name:t.quiet

== a permissive domain, and permissive mode
lax
setprop: t.secret: u:r:t_strict:s0 may not set u:object_r:t_secret_prop:s0 (/property_contexts:N)
exit 1
global
avc:  denied  { set } for property=t.secret pid=N uid=0 gid=0 scontext=u:r:t_lax:s0 tcontext=u:object_r:t_secret_prop:s0 tclass=property_service permissive=1
avc: received setenforce notice (enforcing=0)
avc:  denied  { set } for property=t.secret pid=N uid=0 gid=0 scontext=u:r:t_strict:s0 tcontext=u:object_r:t_secret_prop:s0 tclass=property_service permissive=1
avc: received setenforce notice (enforcing=1)
avc:  denied  { set } for property=t.secret pid=N uid=0 gid=0 scontext=u:r:t_strict:s0 tcontext=u:object_r:t_secret_prop:s0 tclass=property_service permissive=0
init: sys_prop: permission denied uid:0 name:t.secret

== a boolean
setprop: t.switched: u:r:t_strict:s0 may not set u:object_r:t_switched_prop:s0 (/property_contexts:N)
exit 1
setprop: t.switched: u:r:t_strict:s0 may not set u:object_r:t_switched_prop:s0 (/property_contexts:N)
exit 1
2
2
== controls
setprop: ctl.start: u:r:t_strict:s0 may not set u:object_r:ctl_default_prop:s0 (/property_contexts:N)
exit 1
running
avc:  denied  { set } for property=ctl.start$half?x?y pid=N uid=0 gid=0 scontext=u:r:t_strict:s0 tcontext=u:object_r:ctl_default_prop:s0 tclass=property_service permissive=0
init: sys_prop: refused uid:0 name:ctl.start: u:r:t_strict:s0 may not set u:object_r:ctl_default_prop:s0 (/property_contexts:N)

== reading
1
getprop: t.secret: open /dev/__properties__/u:object_r:t_secret_prop:s0: permission denied
hidden
[t.audited]: [1]
[t.open]: [1]
[t.switched]: [2]
getprop: t.secret: u:r:t_strict:s0 may not read u:object_r:t_secret_prop:s0 (/property_contexts:N)
exit 1
set by: pid N uid 0 gid 0 u:r:t_strict:s0
u:object_r:t_secret_prop:s0 u:object_r:t_secret_prop:s0
u:object_r:properties_serial:s0 properties_serial
u:object_r:property_info:s0 property_info
711 0:0
444 0:0
444 0:0
666 0:0
1000 refused
fewer lines than denials
== relabelling
u:object_r:shell_data_file:s0 /data/local/tmp/d
== what the policy does not know: allow
<nil>
<nil>
<nil>
== what the policy does not know: deny
avc:  denied  { set } for probe scontext=u:r:t_strict:s0 tcontext=u:r:init:s0 tclass=no_class permissive=0
denied by the SELinux policy
avc:  denied  { no_perm } for probe scontext=u:r:t_strict:s0 tcontext=u:r:init:s0 tclass=property_service permissive=0
denied by the SELinux policy
avc:  denied  { set } for probe scontext=u:r:t_lax:s0 tcontext=u:r:init:s0 tclass=no_class permissive=1
<nil>
u:r:shell:s0 or u:r:no_type:s0 is not a valid context under the policy in force: write /sys/fs/selinux/access: invalid argument`)
}

func TestSingleArea(t *testing.T) {
	t.Parallel()
	system := rig.System(t, nil)
	paths, err := filepath.Glob(filepath.Join(system, "sepolicy", "*"))
	if err != nil {
		t.Fatal(err)
	}
	for _, path := range paths {
		rig.Write(t, path, strings.ReplaceAll(rig.Read(t, path), "properties_serial", "no_serial"))
	}
	rig.Replace(t, filepath.Join(system, "sepolicy", "domain.te"), "get_prop(domain,",
		"get_prop(domain, properties_device)\nget_prop(domain,")
	rig.Guest(t, try+`
setprop wlan.a 1; setprop debug.a 2; getprop wlan.a; getprop debug.a
stat -c '%F %a' /dev/__properties__; ls -Z /dev/__properties__; try getprop -Z wlan.a
`, system).Want(t, `
1
2
regular file 444
u:object_r:properties_device:s0 /dev/__properties__
getprop: this system keeps all properties in one area, with no contexts or types
exit 255`)
}

func TestBadDisk(t *testing.T) {
	t.Parallel()
	disk := []string{"--data", filepath.Join(t.TempDir(), "data.img")}
	normalized(rig.Guest(t, try+`
setprop persist.a 1; setprop persist.b 2; setprop persist.c 3
mount -o remount,ro /data; try setprop persist.a read-only; mount -o remount,rw /data
cp -p /data/property/persistent_properties /data/saved
mount -t tmpfs -o size=4k small /data/property; cp -p /data/saved /data/property/persistent_properties
restorecon -R /data/property
try setprop persist.a full; getprop persist.a; cmp /data/saved /data/property/persistent_properties; ls /data/property
umount /data/property
setprop persist.b 4; truncate -s 45 /data/property/persistent_properties
`, disk...)).Want(t, `
setprop: persist.a: it cannot be saved in /data/property: read-only file system
exit 1
setprop: persist.a: it cannot be saved in /data/property: no space left on device
exit 1
1
persistent_properties`)
	const inspect = `getprop | grep '^.persist\.[abc]]'; ls -Z /data/property; dmesg | grep -o 'is damaged.*bytes'`
	normalized(rig.Guest(t, inspect, disk...)).Want(t, `
[persist.a]: [1]
[persist.b]: [4]
u:object_r:property_data_file:s0 persistent_properties
u:object_r:property_data_file:s0 persistent_properties.damaged-N
is damaged: recovered 2 properties, lost 13 bytes`)
}
