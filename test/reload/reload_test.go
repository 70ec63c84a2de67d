// Package reload_test replaces the policy of a running kernel, well and badly.
package reload_test

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// variant builds the default policy with additions and edits (file, old, new, ...), and returns the output folder.
func variant(t testing.TB, additions map[string]string, edits ...string) string {
	t.Helper()
	system := rig.System(t, additions)
	for ; len(edits) > 0; edits = edits[3:] {
		rig.Replace(t, filepath.Join(system, "sepolicy", edits[0]), edits[1], edits[2])
	}
	return rig.Policy(t, system)
}

// try is a shell function that reloads with the given files as the override, and prints the outcome.
const try = `
o=/data/security/current
reload() {
	setprop selinux.reload_policy 1 2>&1
	echo "=> $? $(getprop selinux.policy.reload) $(getprop selinux.policy.path)"
}
try() { rm -f $o/*; cp "$@" $o/; reload; }
`

func TestARefusedReloadChangesNothing(t *testing.T) {
	t.Parallel()
	good := variant(t, map[string]string{
		"sepolicy/x.te":              "type extra_prop, property_type;\n",
		"sepolicy/property_contexts": "extra. u:object_r:extra_prop:s0\n",
	})
	noLoad := variant(t, nil, "init.te", "{ load_policy read_policy", "{ read_policy")
	noRead := variant(t, nil, "init.te", "file_type }:{ notdevfile_class_set",
		"file_type -security_file }:{ notdevfile_class_set")
	noServe := variant(t, nil, "domain.te", "allow domain self:unix_stream_socket",
		"allow { domain -init } self:unix_stream_socket")
	noDomain := variant(t, nil, "roles", "types domain", "types { domain -init }")
	const refused, accepted = "=> 1 refused /sepolicy\n", "=> 0 ok /data/security/current/sepolicy\n"
	digest := fmt.Sprintf("%x", sha256.Sum256([]byte(rig.Read(t, good+"/sepolicy"))))
	steps := []struct {
		name, script string
		want         []string
	}{{
		"a truncated policy", "head -c 20000 /good/sepolicy >sepolicy; try sepolicy",
		[]string{"/data/security/current/sepolicy", "truncated", refused},
	}, {
		"an empty policy", ": >sepolicy; try sepolicy",
		[]string{"the policy is empty", refused},
	}, {
		"property_contexts with an unknown type", "try /good/property_contexts",
		[]string{"/data/security/current/property_contexts:", "extra_prop", refused},
	}, {
		"file_contexts with a syntax error",
		`printf '\n/a(\tu:object_r:rootfs:s0\n' >file_contexts; try /good/sepolicy file_contexts`,
		[]string{"/data/security/current/file_contexts:2: error", refused},
	}, {
		"init could not load", "try /no-load/sepolicy",
		[]string{"init would lose the right to load the next policy", "load_policy", refused},
	}, {
		"init could not read", "try /no-read/sepolicy",
		[]string{"init would lose the right to read the next policy", "security_file", refused},
	}, {
		"init could not serve", "try /no-serve/sepolicy",
		[]string{"init would lose the right to serve properties", "accept", refused},
	}, {
		"init would have no domain", "try /no-domain/sepolicy",
		[]string{"init would lose its domain u:r:init:s0", refused},
	}, {
		"a symbolic link", "rm $o/*; ln -s /good/sepolicy $o/sepolicy; reload",
		[]string{"it is a symbolic link", refused},
	}, {
		"a file that others may write",
		"rm $o/*; cp /good/sepolicy $o; chmod 666 $o/sepolicy; reload; getprop selinux.policy.reason",
		[]string{"mode 0666", refused, "mode 0666"},
	}, {
		"nothing has changed", `
		echo "generation $(getprop selinux.policy.generation), loads $(dmesg | grep -c 'Loaded policy')"
		cmp /file_contexts /dev/selinux/file_contexts && echo same labels`,
		[]string{"generation 1, loads 1\nsame labels\n"},
	}, {
		"only init reports the outcome", "setprop selinux.policy.reload ok 2>&1",
		[]string{"setprop: selinux.policy.reload: "},
	}, {
		"a sound policy is accepted", `
		try /good/sepolicy /good/property_contexts
		getprop selinux.policy.sha256; getprop selinux.policy.prop_contexts; echo "[$(getprop selinux.policy.reason)]"`,
		[]string{accepted + digest + "\n/data/security/current/property_contexts\n[]\n"},
	}, {
		"property_contexts may lie one folder up",
		"mv $o/property_contexts /data/security/; reload; getprop selinux.policy.prop_contexts",
		[]string{accepted + "/data/security/property_contexts\n"},
	}, {
		"a new policy in the image outdates the override", `
		mv /sepolicy image; cp /good/sepolicy /; reload; getprop selinux.policy.reason
		mv image /sepolicy; restorecon /sepolicy; reload`,
		[]string{"=> 0 ok /sepolicy\nthe override /data/security/current/sepolicy belongs to another image", accepted},
	}, {
		"without an override the image's policy returns", "rm $o/* /data/security/property_contexts; reload",
		[]string{"=> 0 ok /sepolicy\n"},
	}}
	script := try + "mkdir /t; cd /t\n"
	for _, step := range steps {
		script += fmt.Sprintf("echo %q\n%s\n", "== "+step.name, step.script)
	}
	r := rig.Guest(t, script, "--add", good+":/good", "--add", noLoad+":/no-load", "--add", noRead+":/no-read",
		"--add", noServe+":/no-serve", "--add", noDomain+":/no-domain").OK(t)
	for _, step := range steps {
		t.Run(step.name, func(t *testing.T) { rig.Contains(t, r.Section(t, step.name), step.want...) })
	}
}

func TestAReloadKeepsBooleansAndRelabels(t *testing.T) {
	t.Parallel()
	next := variant(t, map[string]string{
		"sepolicy/x.te":          "type note_file, file_type, data_file_type;\nbool added true;\n",
		"sepolicy/file_contexts": "/data/notes(/.*)? u:object_r:note_file:s0\n/dev/full u:object_r:zero_device:s0\n",
	})
	disk := filepath.Join(t.TempDir(), "data.img")
	const labels = "ls -dZ /data/notes/a /data/other /dev/full /dev/__properties__/u:object_r:system_prop:s0 " +
		"| cut -d: -f3 | sort | xargs\n"
	rig.Guest(t, try+`
		mkdir /data/notes; touch /data/notes/a /data/other; chcon u:object_r:shell_data_file:s0 /data/other
		setsebool in_qemu 1
		try /next/sepolicy /next/file_contexts
		getprop --wait selinux.policy.relabel done
		cat /sys/fs/selinux/booleans/in_qemu /sys/fs/selinux/booleans/added; echo
		`+labels, "--add", next+":/next", "--data", disk).Want(t, `
=> 0 ok /data/security/current/sepolicy
1 11 1
note_file shell_data_file system_prop zero_device`)
	// At the next boot, /dev is relabelled before boot completes.
	rig.Guest(t, "ls -dZ /dev/full; cut -d' ' -f2 /data/security/boot_attempts", "--data", disk).
		Want(t, "u:object_r:zero_device:s0 /dev/full\n0")
}

func TestAnOverrideInTheImageIsLoadedFirst(t *testing.T) {
	t.Parallel()
	policy := variant(t, map[string]string{"sepolicy/x.te": "bool added true;\n"}) + "/sepolicy"
	for file, want := range map[string][]string{
		policy: {"Loaded policy from /data/security/current/sepolicy", "serving properties"},
		rig.File(t, "junk", "not a policy"): {
			"/data/security/current/sepolicy: ", "the image's policy is used instead",
			"Loaded policy from /sepolicy", "serving properties",
		},
	} {
		r := rig.Guest(t, "getenforce", "--add", file+":/data/security/current/sepolicy")
		r.Want(t, "Enforcing")
		rig.Contains(t, r.Console, want...)
	}
}

// This needs no kernel: a property_contexts of its own is an override too.
func TestAnOverrideThatStopsThreeBootsIsPassedOver(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"system/etc/init/x.rc": `
on early-boot && property:selinux.policy.prop_contexts=/data/security/current/property_contexts \
        && property:ro.boot.fail=1
    setprop sys.powerctl shutdown
    wait_for_prop never 1
`})
	data := t.TempDir()
	override := filepath.Join(data, "security", "current", "property_contexts")
	rig.Write(t, override, "* u:object_r:default_prop:s0\n")
	const which = "getprop selinux.policy.prop_contexts\n"
	fail := func(times int) {
		t.Helper()
		for range times {
			if r := rig.Container(t, which, system, "--data", data, "--append", "androidboot.fail=1"); r.Status != 125 {
				t.Fatalf("the boot completed:\n%s", r)
			}
		}
	}
	const inForce = "/data/security/current/property_contexts"

	fail(2)
	rig.Container(t, which, system, "--data", data).Want(t, inForce) // and the count starts again
	fail(3)
	for range 2 {
		r := rig.Container(t, which+"setprop selinux.reload_policy 1 2>&1 || true", system, "--data", data).OK(t)
		if !strings.HasPrefix(r.Stdout, "/property_contexts\n") {
			t.Errorf("the override is in force:\n%s", r)
		}
		rig.Contains(t, r.Stdout, "3 boots in a row did not complete")
	}
	rig.Write(t, override, rig.Read(t, override)+"# mended\n")
	rig.Container(t, which, system, "--data", data).Want(t, inForce)
}

func TestWithoutSELinuxAPolicyIsNotSaidToBeLoaded(t *testing.T) {
	t.Parallel()
	r := rig.Container(t, "echo x >/data/security/current/sepolicy; setprop selinux.reload_policy 1")
	if r.Status != 1 || !strings.Contains(r.Stderr, "SELinux is off") {
		t.Errorf("status %d\n%s", r.Status, r)
	}
}
