package boot_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestDebians612BootsWithItsModulesFoundBesideIt(t *testing.T) {
	t.Parallel()
	fetch := rig.Command(t, "fetch", "--arch", "amd64")
	fetch.Env = append(fetch.Environ(), "SEINIT_DEBIAN_SUITE=trixie")
	kernel := strings.Fields(rig.Run(t, fetch).OK(t).Stdout)[1]
	r := rig.Guest(t, `
		uname -r | cut -d. -f1,2
		getenforce
		setprop persist.a.b c; getprop persist.a.b
		setprop selinux.reload_policy 1
		ls -dZ /data/security; ls -Z /dev/vda`, "--kernel", kernel)
	r.Want(t, "6.12\nEnforcing\nc\nu:object_r:security_file:s0 /data/security\nu:object_r:block_device:s0 /dev/vda")
	for _, bad := range []string{"avc:  denied", "not defined in policy"} {
		if strings.Contains(r.Console, bad) {
			t.Errorf("the console says %q:\n%s", bad, r.Console)
		}
	}
}

// No kernel that the tests boot has these checks.
func TestThePolicyKnowsWhatLaterKernelsCheck(t *testing.T) {
	t.Parallel()
	policy := filepath.Join(rig.Policy(t, rig.System(t, nil)), "sepolicy")
	for query, want := range map[string]string{
		"u:r:kernel:s0 u:r:kernel:s0 system firmware_load":             "allowed",
		"u:r:kernel:s0 u:object_r:system_file:s0 system firmware_load": "allowed",
		"u:r:kernel:s0 u:object_r:rootfs:s0 system firmware_load":      "allowed",
		"u:r:ueventd:s0 u:r:ueventd:s0 io_uring allowed":               "denied",
		"u:r:ueventd:s0 u:r:ueventd:s0 bpf prog_load_as":               "denied",
		"u:r:ueventd:s0 u:r:ueventd:s0 memfd_file execute_no_trans":    "denied",
	} {
		r := rig.Seinit(t, append([]string{"policy", "query", "--policy", policy}, strings.Fields(query)...)...)
		if !strings.HasPrefix(r.Stdout, want) {
			t.Errorf("%s: want %s\n%s", query, want, r)
		}
	}
}
