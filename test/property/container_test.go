// Package property tests the property service and its commands in a running system.
package property

import (
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

func withProbe(t testing.TB) string {
	return "--add=" + rig.Program(t, "./test/property/probe") + ":/system/bin/probe"
}

// try shows both outputs of a command, and a status other than 0.
const try = "exec 2>&1\ntry() { \"$@\" 2>&1 || echo \"exit $?\"; }\n"

func TestCommands(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"default.prop":               "ro.t.a=first\nt=0\n",
		"system/build.prop":          "ro.t.a=second\n",
		"sepolicy/property_contexts": "t.kind u:object_r:system_prop:s0 exact enum a b\n",
		"system/etc/init/t.rc": "service one /system/bin/sleep 1000\n disabled\n seclabel u:r:shell:s0\n" +
			"service two /system/bin/sleep 1000\n disabled\n seclabel u:r:shell:s0\n",
	})
	rig.Container(t, try+`
echo == getprop
setprop t.n -1; setprop t.kind a; setprop t.empty ''
getprop | grep '^.t[].]'
getprop t.n; getprop t.empty fallback; getprop t.absent -5; getprop t.absent | wc -c
getprop -Z t.kind; getprop t.kind -T; getprop -T | grep t.kind; getprop --json t.n; getprop --json -Z | grep t.kind
getprop ro.boot.greeting
getprop --why ro.t.a | sed 's/(.*property_contexts:[0-9]*)/(RULE)/'
try getprop -Z -T; try getprop -x; try getprop a b c; try getprop --wait a
getprop --help | head -n 1
echo == setprop
try setprop t.kind c | sed 's/(.*)/(RULE)/'
try setprop ro.t.a x
try setprop a/b x
try setprop t.long $(printf %092d 0)
try setprop t.bytes $'\xff'
try setprop t 2>/dev/null | sed -n '1p;$p'
setprop ro.t.long $(printf %0200d 0); getprop ro.t.long | wc -c
echo == waiting and watching
(sleep 0.1; setprop t.n 2) & getprop --wait t.n 2 --timeout 60
try getprop --wait t.n 3 --timeout 10ms
watchprops t.w 2>/data/watched & until [ -s /data/watched ]; do setprop t.w $'a\tb'; done; kill $!
head -n 1 /data/watched | sed 's/^[0-9]\{10\}/TIME/'
echo == start and stop
start one two; getprop init.svc.one; getprop init.svc.two
stop two; getprop --wait init.svc.two stopped; restart two; getprop --wait init.svc.two running
try start nosuch one | cut -d: -f1,2
try stop | cut -d: -f1,2
try probe as 2000 start one
echo == other users
probe as 1000 setprop t.n system; probe as 2000 setprop debug.a shell; getprop t.n; getprop debug.a
try probe as 2000 setprop t.n shell
try probe as 2000 setprop ctl.stop one
`, system, withProbe(t), "--append", `androidboot.greeting="hello there"`).WantSections(t, `
== getprop
[t]: [0]
[t.empty]: []
[t.kind]: [a]
[t.n]: [-1]
-1
fallback
-5
1
u:object_r:system_prop:s0
enum a b
[t.kind]: [enum a b]
{
  "t.n": "-1"
}
  "t.kind": "u:object_r:system_prop:s0",
hello there
[ro.t.a]: [second]
context: u:object_r:default_prop:s0 (RULE)
type: string
set by: /system/build.prop:1
lost: /default.prop:`+lineAfter(t, "default.prop")+`
getprop: only one of -Z and -T may be given; see getprop --help
exit 255
getprop: unknown option -x; see getprop --help
exit 255
getprop: max 2 arguments; see getprop --help
exit 255
getprop: --wait takes a name and a value; see getprop --help
exit 255
usage: getprop [-Z|-T] [--json] [NAME [DEFAULT]]
== setprop
setprop: t.kind: the value must be one of: a b (RULE)
exit 1
setprop: ro.t.a: it is read-only, and was set by /system/build.prop:1
exit 1
setprop: a?b: a name may hold letters, digits and . _ - @ : but not "/"
exit 1
setprop: t.long: a value of 92 bytes is over the limit of 91; only ro. values may be longer
exit 1
setprop: t.bytes: the value is not UTF-8
exit 1
usage: setprop NAME VALUE
exit 1
201
== waiting and watching
getprop: timed out after 10ms: t.n is "2", not "3"
exit 1
TIME t.w = 'a.b'
== start and stop
running
running
start: Unable to start service 'nosuch'
exit 1
stop: Unable to stop service 'zygote_secondary'
exit 1
start: must be root
exit 1
== other users
system
shell
setprop: t.n: uid 2000 may not set t.n: SELinux is off, and /property_owners grants it no such prefix
exit 1
setprop: ctl.stop: uid 2000 may not set ctl.stop$one: SELinux is off, and /property_owners grants it no such prefix
exit 1`)
}

func TestLoad(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/bin/busy": `#!/system/bin/sh
probe flood t.busy. 5000 >/data/busy && setprop persist.t 1 && start other && setprop t.done 1
`,
		"system/etc/init/t.rc": `on property:t.go=1
    exec u:r:shell:s0 root -- /system/bin/busy
    setprop t.after 1
on property:t.busy.1=1
    setprop t.triggered 1
service other /system/bin/sleep 1000
    disabled
    seclabel u:r:shell:s0
`})
	rig.Container(t, try+`
echo == idle connections
mkfifo /data/hold /data/ready
for uid in 0 2000; do
	probe idle $uid 1000 </data/hold >/data/ready &
	exec 3>/data/hold; read said </data/ready
	setprop t.idle "$uid $said"; getprop t.idle
	exec 3>&-; wait
done
echo == sets while an action waits
setprop t.go 1
getprop --wait t.after 1; getprop --wait t.triggered 1; getprop t.done; cat /data/busy
echo == many properties
probe flood t.more. 5000; getprop | grep -c '^.t\.\(busy\|more\)\.'
echo == no service
mv /dev/__properties__ /dev/gone; try getprop t.done | cut -d: -f1,2; mv /dev/gone /dev/__properties__
`, system, withProbe(t)).WantSections(t, `
== idle connections
0 connected
2000 connected
== sets while an action waits
1
0 refused
== many properties
0 refused
10000
== no service
getprop: no property service
exit 1`)
}

func TestLabelProp(t *testing.T) {
	t.Parallel()
	contexts := rig.File(t, "my contexts, é", "* u:r:any\nnet. u:r:net prefix int\n")
	rig.Seinit(t, "label", "prop", "--contexts", contexts, "net.a", "b").Want(t, "net.a\tu:r:net\nb\tu:r:any")
	rig.Seinit(t, "label", "prop", "--contexts", contexts, "--explain", "net.a").
		Want(t, "net.a\tu:r:net\t"+contexts+":2: int")
	rig.Contains(t, rig.Seinit(t, "label", "prop", "--contexts", contexts, "--json", "net.a").Stdout,
		`"context": "u:r:net"`, `"line": 2`)
	r := rig.Seinit(t, "label", "prop", "--contexts", contexts, "--contexts", rig.File(t, "more", "net. u:r:x"), "a")
	rig.Contains(t, r.Stderr, "more:1: error: net. already has a rule, at "+contexts+":2")
	if r.Status != 1 {
		t.Errorf("exit status %d", r.Status)
	}
}

// lineAfter returns the number of the first line that a test adds to a file of the default system.
func lineAfter(t *testing.T, name string) string {
	return strconv.Itoa(1 + strings.Count(rig.Read(t, filepath.Join(corpus.Checkout(t), "rootfs", name)), "\n"))
}

func TestManual(t *testing.T) {
	t.Parallel()
	rig.Page(t, "docs/properties.md")
}
