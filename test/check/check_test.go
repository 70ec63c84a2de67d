// Package check tests seinit check as a user runs it.
package check

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
	"github.com/seinit/seinit/textfile"
)

// A line that should get a finding ends in a comment such as "#> error: part of the message".
var expectation = regexp.MustCompile(`#> (\w+): (.*)`)

// verify runs seinit check, and requires exactly the findings that the files in dir expect.
func verify(t *testing.T, dir string, args ...string) {
	t.Helper()
	r := rig.Seinit(t, append([]string{"check", "--json"}, args...)...)
	var got textfile.Problems
	if err := json.Unmarshal([]byte(r.Stdout), &got); err != nil || (r.Status == 1) != (got.Err() != nil) {
		t.Fatalf("%v, status %d\n%s", err, r.Status, r)
	}
	err := filepath.WalkDir(dir, func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || strings.HasSuffix(name, "sepolicy") {
			return err
		}
		f, err := textfile.Read(name)
		for pos, line := range f.Lines() {
			m := expectation.FindStringSubmatch(line)
			if m == nil {
				continue
			}
			i := slices.IndexFunc(got, func(p textfile.Problem) bool {
				return p.Pos == pos && string(p.Severity) == m[1] && strings.Contains(p.Message, m[2])
			})
			if i < 0 {
				t.Errorf("%s: missing %s: %s", pos, m[1], m[2])
			} else {
				got = slices.Delete(got, i, i+1)
			}
		}
		return err
	})
	if err != nil || len(got) > 0 {
		t.Errorf("unexpected: %v\n%v", err, got)
	}
}

func TestTheDefaultSystemIsClean(t *testing.T) {
	t.Parallel()
	system := rig.System(t, nil)
	before, _ := filepath.Glob(system + "/*/*")
	binary := rig.Policy(t, rig.System(t, nil)) + "/sepolicy"
	for _, args := range [][]string{{}, {"--variant=user"}, {system}, {system, "--policy", binary}} {
		rig.Seinit(t, append([]string{"check"}, args...)...).Want(t, "")
	}
	if after, _ := filepath.Glob(system + "/*/*"); !slices.Equal(before, after) {
		t.Errorf("the check changed the tree: %v", after)
	}
}

const script = "#!/system/bin/sh\n"

func TestFindingsInASystem(t *testing.T) {
	t.Parallel()
	system := filepath.Join(t.TempDir(), "my system, é")
	err := os.Rename(rig.System(t, map[string]string{
		"system/etc/init/t.rc": `import /absent.rc #> warning: cannot import /absent.rc
import /${ro.t.board}.rc
service good /bin/good
    user alice
    group inet staff
service plain /bin/plain #> error: /bin/plain is labelled system_file, so it would stay in init's domain
service labelled /bin/plain #> error: does not allow good system_file:file entrypoint
    seclabel u:r:good:s0
service own /bin/plain #> error: it would stay in init's domain
    seclabel u:r:init:s0
service gone /bin/gone #> error: /bin/gone is missing
service later /data/later
service mounted /mnt/extra/program
service dos /bin/dos #> error: carriage return
service perl /bin/perl-script #> error: /bin/perl, does not exist
service text /bin/text #> error: is not executable
service names /bin/good
    user bob #> error: unknown user "bob"
    group root nosuchgroup #> error: unknown group "nosuchgroup"
    seclabel u:r:nodomain:s0 #> error: nodomain
    socket a stream 0600 nouser #> error: unknown user "nouser"
    socket b stream 0600 root root u:object_r:nosocket:s0 #> error: nosocket
    onrestart restart nosuch #> error: restart of unknown service nosuch
service idle /bin/good #> warning: nobody starts service idle or its class late
    class late
on bootup #> warning: nobody raises the event bootup
    start nosuch #> error: start of unknown service nosuch
on boot
    trigger mine
    trigger mode-${ro.t.mode}
    start svc-${ro.t.service}
    stop nosuch #> warning: stop of unknown service
    setprop ctl.start nosuch #> error: start of unknown service
    setprop t.count many #> error: t.count cannot be "many"
    setprop t.count 3
    setprop t.count ${ro.t.count}
    setprop bad..name 1 #> error: setprop:
    setsebool nobool 1 #> error: no boolean nobool
    chown carol /data #> error: unknown user "carol"
    mkdir /data/a 0700 root nosuchgroup #> error: unknown group
    exec -- /bin/plain #> error: exec cannot start
    exec u:r:good:s0 alice -- /bin/good
    mount tmpfs none /mnt nodve size=1m #> warning: ignoring "nodve"
    mount_all /fstab.absent #> error: /fstab.absent is missing
    mount_all /fstab.${ro.t.board}
    frobnicate #> error: unknown command
on mine
on mode-a
on property:t.count=many #> warning: this action never runs
`,
		"b1.rc": "on boot\n    start nosuch #> error: unknown service\n",
		"fstab.b1": "/dev/a /mnt/extra vfat context=u:object_r:nofs:s0 wait #> error: nofs\n" +
			"/dev/b /b ext4 ro avb #> warning: verity\n",
		"default.prop": "ro.t.board=b1\nimport /more.prop\n",
		"more.prop":    "t.count=x #> error: t.count cannot be\n",
		"ueventd.rc": "/dev/t1 0600 root root #> warning: hidden by /dev/t1*\n" +
			"/dev/t1* 0600 dave root #> error: unknown user\n",
		"system/etc/passwd":      "alice:x:5000:5000::/:/bin/sh\n",
		"system/etc/group":       "staff:x:5001:\n",
		"system/bin/good":        script,
		"system/bin/plain":       script,
		"system/bin/dos":         "#!/system/bin/sh\r\n",
		"system/bin/perl-script": "#!/bin/perl -w\n",
		"system/bin/text":        "echo\n",
		"sepolicy/good.te": "type good, domain;\ntype good_exec, file_type, exec_type;\ninit_daemon_domain(good)\n" +
			"type lax, domain;\npermissive lax; #> warning: permissive domain lax\n",
		"sepolicy/property_contexts": "t.count u:object_r:system_prop:s0 exact int\n",
		"sepolicy/file_contexts": "/system/bin/good u:object_r:good_exec:s0\n" +
			"/d/x(/.*)? u:object_r:system_file:s0 #> warning: hidden by /d(/.*)?\n/d(/.*)? u:object_r:rootfs:s0\n",
	}), system)
	if err != nil {
		t.Fatal(err)
	}
	verify(t, system, system)
}

func TestAPermissiveDomainIsAnErrorForTheUserVariant(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"sepolicy/lax.te": "type lax, domain;\npermissive lax; #> error: the user variant allows none\n",
	})
	verify(t, system, system, "--variant=user")
}

func TestABrokenPolicyHidesNoOtherFinding(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"sepolicy/file_contexts": "/x u:object_r:notype:s0 #> error: notype\n",
		"init.rc":                "on boot\n    start nosuch #> error: unknown service\n",
	})
	verify(t, system, system)
}

func TestSingleFiles(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	args := []string{"--policy", rig.Policy(t, rig.System(t, nil)) + "/sepolicy"}
	for name, text := range map[string]string{
		"a.rc": `on nobodys
    start elsewhere
    chown system raido /dev/socket/a #> warning: unknown group "raido"
service a /absent
    user sytem #> warning: unknown user "sytem"
    group system 5000 vendor_modem
    seclabel u:r:no:s0 #> error: no
service a /b #> error: already defined
`,
		"ueventd.y.rc":           "/dev/a 0600 rot root #> warning: unknown user\n",
		"property_owners":        "a. root sehll #> warning: unknown user\n",
		"init/ueventd.rc":        "service ueventd /bin/ueventd\n    updatable #> note: skipped\n",
		"ueventd.x.rc":           "/dev/a 0999 root root #> error: mode\n",
		"recovery.fstab":         "/dev/a /a ext4 ro wiat #> warning: unknown manager flag\n",
		"build.prop":             "nonsense #> error: expected NAME\n",
		"vendor_file_contexts":   "/a u:object_r:notype:s0 #> error: notype\n",
		"plat_property_contexts": "a u:object_r:system_prop:s0 exakt #> error: exakt\n",
		"seapp_contexts":         "user=_app domain=nodomain #> error: nodomain\n",
	} {
		rig.Write(t, filepath.Join(dir, name), text)
		args = append(args, filepath.Join(dir, name))
	}
	verify(t, dir, args...)
}

func TestBadInput(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		args   []string
		status int
		says   string
	}{
		{[]string{"/absent.rc"}, 1, "/absent.rc: error: no such file or directory"},
		{[]string{rig.File(t, "notes.txt", "")}, 1, "error: the name does not tell what kind of file this is"},
		{[]string{rig.File(t, "a.rc", "\x7fELF\x00\x00")}, 1, "a.rc:1: error: NUL byte"},
		{[]string{t.TempDir()}, 1, "it has no init.rc"},
		{[]string{"--policy", rig.File(t, "sepolicy", "x")}, 1, "sepolicy"},
		{[]string{t.TempDir(), "a.rc"}, 2, "one system's folder, or only files"},
		{[]string{"--variant=eng"}, 2, "user or debug"},
	} {
		r := rig.Seinit(t, append([]string{"check"}, c.args...)...)
		if r.Status != c.status || !strings.Contains(r.Stdout+r.Stderr, c.says) {
			t.Errorf("%v: status %d\n%s", c.args, r.Status, r)
		}
	}
}

func TestBootAndImageCheckFirst(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"system/etc/init/t.rc": "on boot\n    start nosuch\non bootup\n"})
	out := filepath.Join(t.TempDir(), "image")
	for status, r := range map[int]rig.Result{
		125: rig.Container(t, "echo up", system),
		1:   rig.Seinit(t, "image", system, "--format=oci", "-o", out),
	} {
		if r.Status != status || !strings.Contains(r.Stderr, "t.rc:2: error: start of unknown service nosuch") {
			t.Errorf("status %d\n%s", r.Status, r)
		}
	}
	rig.Container(t, "echo up", system, "--no-check").Want(t, "up")

	// A warning stays out of a script's stderr, and without SELinux no service needs a domain.
	rig.Replace(t, system+"/system/etc/init/t.rc", "start nosuch", "start a\nservice a /bin/true\n    oneshot")
	if r := rig.Container(t, "", system).OK(t); r.Stderr != "" {
		t.Error(r)
	}
}

func TestTheCorpusGivesNoError(t *testing.T) {
	t.Parallel()
	rig.Seinit(t, append([]string{"check"}, corpus.Glob(t, "*/*")...)...).OK(t)
}

func TestALargeSystemIsCheckedWhole(t *testing.T) {
	t.Parallel()
	var rc strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&rc, "service s%d /bin/ueventd\n    seclabel u:r:ueventd:s0\non boot\n    start s%[1]d\n", i)
	}
	system := rig.System(t, map[string]string{"init.rc": rc.String() + "    start s5000 #> error: unknown service\n"})
	verify(t, system, system)
}
