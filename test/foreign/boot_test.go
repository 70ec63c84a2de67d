package foreign_test

import (
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// A section of a script prints its name, so that one boot can answer many questions.
type section struct{ name, script, want string }

func runSections(t *testing.T, sections []section, args ...string) rig.Result {
	t.Helper()
	script, want := "exec 2>&1\n", ""
	for _, s := range sections {
		script += fmt.Sprintf("echo '== %s'\n%s\n", s.name, s.script)
		want += fmt.Sprintf("== %s\n%s\n", s.name, s.want)
	}
	r := rig.Guest(t, script+"true", args...)
	r.WantSections(t, want)
	return r
}

func TestAUserBuildBootsEnforcing(t *testing.T) {
	t.Parallel()
	built, second := build(t, userBuild), build(t, userBuild, "shell_sets_nothing")
	_, binary := fitted(t, built)
	// An extra first byte keeps this copy from getting the module on its way into the image.
	raw := rig.File(t, "raw", "x"+rig.Read(t, filepath.Join(second, "sepolicy")))
	const (
		override  = "/data/security/current/sepolicy"
		shellSets = `runcon u:r:shell:s0 sh -c 'setprop debug.a 1 2>/dev/null && echo set || echo refused'`
	)
	r := runSections(t, []section{
		{"the script runs in su", "getenforce; id -Z", "Enforcing\nu:r:su:s0"},
		{
			"the policy in force is the printed one", "getprop selinux.policy.sha256",
			fmt.Sprintf("%x", sha256.Sum256([]byte(rig.Read(t, binary)))),
		},
		{"ueventd has its own domain", "ps -Z | grep -c '^u:r:ueventd:s0'; getprop ro.cold_boot_done", "1\ntrue"},
		{
			"files have the labels that the policy gives",
			"ls -dZ /system/bin/adbd /system/bin/sh /mnt /dev/console /dev/block/vda /data " +
				"| cut -d: -f3 | sort | xargs",
			"adbd_exec block_device console_device shell_exec system_data_file tmpfs",
		},
		{"the loopback is up", "ip link show lo | grep -o LOOPBACK,UP", "LOOPBACK,UP"},
		{"initctl works", "initctl status | grep -c '^ueventd *running'", "1"},
		{
			"a device that comes later gets its node",
			`insmod $(find /lib/modules -name 'loop.ko*')
			for try in $(seq 600); do ls -Z /dev/block/loop0 2>&1 | grep block_device && break; sleep 0.1; done`,
			"u:object_r:block_device:s0 /dev/block/loop0",
		},
		{
			"runcon gives the verdict of the shell",
			"runcon u:r:shell:s0 sh -c 'id -Z; cat /init >/dev/null'; " + shellSets,
			"u:r:shell:s0\ncat: can't open '/init': Permission denied\nset",
		},
		{
			"a policy without the module is refused",
			"tail -c +2 /raw >" + override + "; setprop selinux.reload_policy 1 2>&1 | grep -o 'seinit policy fit'",
			"seinit policy fit",
		},
		{
			"a second policy takes a right away",
			"cp /second " + override + "; setprop selinux.reload_policy 1; " + shellSets, "refused",
		},
		{
			"it is passed over once the image has changed, until it is written anew",
			"echo '# changed' >>/property_contexts; setprop selinux.reload_policy 1; " + shellSets +
				"; cp /second " + override + "; setprop selinux.reload_policy 1; " + shellSets,
			"set\nrefused",
		},
		{"the first one gives it back", "rm " + override + "; setprop selinux.reload_policy 1; " + shellSets, "set"},
	}, "--policy", built, "--add", second+"/sepolicy:/second", "--add", raw+":/raw", "--extra-module", "loop")

	t.Run("the module is announced in one line", func(t *testing.T) {
		if !strings.HasPrefix(r.Stderr, announcement) || strings.Count(r.Stderr, "\n") != 1 {
			t.Errorf("stderr:\n%s", r.Stderr)
		}
	})
	t.Run("only the shell is denied anything", func(t *testing.T) {
		wantNoDenialOutside(t, r.Console, "shell")
		rig.Contains(t, r.Console, "denied  { set } for property=debug.a")
	})
}

func TestAPermissiveBootKeepsTheShellsDomain(t *testing.T) {
	t.Parallel()
	r := rig.Guest(t, "getenforce; id -Z", "--policy", build(t, userBuild),
		"--append", "androidboot.selinux=permissive")
	r.Want(t, "Permissive\nu:r:shell:s0")
	wantNoDenialOutside(t, r.Console, "shell")
}

func TestAUserImageHasNoSu(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"init.rc": "on property:sys.boot_completed=1\n    setprop sys.powerctl shutdown\n",
	})
	image := filepath.Join(t.TempDir(), "root.img")
	r := rig.Seinit(t, "image", system, "--format", "ext4", "-o", image, "--policy", build(t, userBuild)).OK(t)
	rig.Contains(t, r.Stderr, announcement)
	for _, perm := range []string{"transition", "noatsecure"} {
		query := rig.Seinit(t, "policy", "query", "--policy", image, "u:r:init:s0", "u:r:su:s0", "process", perm)
		rig.Contains(t, query.Stdout, "no rule allows init su:process "+perm)
	}

	log := filepath.Join(t.TempDir(), "console")
	rig.Seinit(t, "boot", "--accel", "tcg", "--timeout", "5m", "--image", image,
		"--console", "--console-log", log).OK(t)
	console := rig.Read(t, log)
	rig.Contains(t, console, "SELinux is enforcing", "started service ueventd", "reboot: Power down")
	wantNoDenialOutside(t, console)
}

func TestAPolicyNewerThanTheKernel(t *testing.T) {
	t.Parallel()
	built := rig.Policy(t, rig.System(t, nil))
	policy := []byte(rig.Read(t, filepath.Join(built, "sepolicy")))
	const versionAt = len("....####SE Linux")
	policy[versionAt] = 99
	newer := rig.File(t, "sepolicy", string(policy))
	r := rig.Guest(t, ":", "--add", newer+":/sepolicy", "--no-check")
	rig.Contains(t, r.Stderr,
		"init cannot boot: /sepolicy: the policy has version 99, and this kernel reads only up to ")
}
