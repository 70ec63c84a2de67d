package foreign_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestTheUserVariantRefusesAPermissiveSu(t *testing.T) {
	t.Parallel()
	user, userdebug := build(t, userBuild), build(t)
	_, withDebugModule := fitted(t, user)
	image := []string{"image", rig.System(t, nil), "--format", "initramfs", "--variant", "user"}
	for name, c := range map[string]struct{ command, flags []string }{
		"an unchecked image": {image, []string{"--policy", userdebug, "--no-check"}},
		"a second policy":    {image, []string{"--policy", user, "--add", withDebugModule + ":/second"}},
		"policy fit":         {[]string{"policy", "fit", "--variant", "user"}, []string{"--policy", userdebug}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			out := filepath.Join(t.TempDir(), "out")
			r := rig.Seinit(t, slices.Concat(c.command, c.flags, []string{"-o", out})...)
			rig.Contains(t, r.Stderr, "permissive domain", "-D "+userBuild)
			if _, err := os.Stat(out); err == nil {
				t.Error("the output was written")
			}
		})
	}
}

func TestPolicyFitBuildsSourceInItsVariant(t *testing.T) {
	t.Parallel()
	_, binary := fitted(t, source(t), "--variant", "user")
	if got := load(t, binary).PermissiveTypes(); len(got) > 0 {
		t.Errorf("the permissive domains are %v", got)
	}
}

func TestPolicyFitGivesALoneBinaryTheModuleOfABoot(t *testing.T) {
	t.Parallel()
	lone := rig.File(t, "policy", rig.Read(t, filepath.Join(build(t, userBuild), "sepolicy")))
	_, printed := fitted(t, lone)
	image, extracted := filepath.Join(t.TempDir(), "image"), filepath.Join(t.TempDir(), "policy")
	rig.Seinit(t, "image", rig.System(t, nil), "--format", "initramfs", "--variant", "debug", "--no-check",
		"--policy", lone, "-o", image).OK(t)
	rig.Seinit(t, "policy", "build", image, "-o", extracted).OK(t)
	if rig.Read(t, printed) != rig.Read(t, filepath.Join(extracted, "sepolicy")) {
		t.Error("the image has another policy than the one that 'policy fit' wrote")
	}
}

func TestTheCheckUnderAForeignPolicy(t *testing.T) {
	t.Parallel()
	built := build(t, userBuild)
	const service = "service stray /system/bin/getprop\n    class main\n"
	image := func(t *testing.T, rc string) rig.Result {
		system := rig.System(t, map[string]string{"system/etc/init/stray.rc": rc})
		return rig.Seinit(t, "image", system, "--format", "initramfs", "--variant", "user", "--policy", built,
			"-o", filepath.Join(t.TempDir(), "image"))
	}
	t.Run("a service that cannot start is an error", func(t *testing.T) {
		rig.Contains(t, image(t, service).Stderr, "stray.rc:1: error: service stray cannot start")
	})
	t.Run("a disabled one is a warning", func(t *testing.T) {
		rig.Contains(t, image(t, service+"    disabled\n").OK(t).Stderr, "stray.rc:1: warning: service stray cannot")
	})
	t.Run("the default system has no error, and no warning about its own services", func(t *testing.T) {
		r := rig.Seinit(t, "check", rig.System(t, nil), "--policy", built).OK(t)
		if strings.Contains(r.Stdout, "warning: service") {
			t.Error(r)
		}
	})
	t.Run("su is reported only if the policy itself makes it permissive", func(t *testing.T) {
		const finding = "permissive domain su"
		system := rig.System(t, nil)
		rig.Contains(t, rig.Seinit(t, "check", system, "--policy", build(t)).Stdout, finding)
		if r := rig.Seinit(t, "check", system, "--policy", built); strings.Contains(r.Stdout, finding) {
			t.Error(r)
		}
	})
}

func TestTheGuardPassesOverDomainsThatCannotRun(t *testing.T) {
	t.Parallel()
	policy := source(t)
	rig.Append(t, policy, map[string]string{
		"domains.te": "type mounter, domain;\ntype mounter_exec, file_type, exec_type;\n" +
			"init_daemon_domain(mounter)\nallow mounter rootfs:dir mounton;\n",
		"file_contexts": "/system/bin/mounter u:object_r:mounter_exec:s0\n",
	})
	image := []string{"image", "--format", "initramfs", "--policy", policy, "-o", filepath.Join(t.TempDir(), "image")}
	rig.Seinit(t, image...).OK(t)
	program := rig.File(t, "mounter", "#!/system/bin/sh\n")
	r := rig.Seinit(t, append(image, "--add", program+":/system/bin/")...)
	rig.Contains(t, r.Stderr, "no confined domain", "allow mounter rootfs:dir { mounton };")
}
