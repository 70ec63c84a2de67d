package policy_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// gaugeVendor writes a vendor's folder that adds one file type and one property to the default policy.
func gaugeVendor(t *testing.T, dir string) string {
	t.Helper()
	rig.Write(t, dir+"/gauge.te", "type gauge_file, file_type;\ntype vendor_gauge_prop, property_type;\n"+
		"allow zygote gauge_file:file read;\n")
	rig.Write(t, dir+"/file_contexts", "/gauge/a(/.*)? u:object_r:gauge_file:s0\n/gauge(/.*)? u:object_r:rootfs:s0\n")
	rig.Write(t, dir+"/property_contexts", "vendor.gauge. u:object_r:vendor_gauge_prop:s0\n")
	return dir
}

func TestEveryFormGivesTheSameAnswers(t *testing.T) {
	t.Parallel()
	system, top := rig.System(t, nil), t.TempDir()
	vendor := gaugeVendor(t, top+"/device/acme/box/policy")
	board := top + "/device/acme/box/BoardConfig.mk"
	rig.Write(t, board, "BOARD_VENDOR_SEPOLICY_DIRS += device/acme/box/policy\n")
	built := rig.Policy(t, system, "--vendor", vendor)
	firmware := t.TempDir()
	for name, path := range map[string]string{
		"sepolicy":          "vendor/etc/selinux/precompiled_sepolicy",
		"file_contexts":     "system/etc/selinux/plat_file_contexts",
		"property_contexts": "system/etc/selinux/plat_property_contexts",
		"seapp_contexts":    "system/etc/selinux/plat_seapp_contexts",
	} {
		rig.Write(t, filepath.Join(firmware, path), rig.Read(t, filepath.Join(built, name)))
	}
	rig.Write(t, firmware+"/system/etc/selinux/plat_sepolicy_and_mapping.sha256", "abc\n")
	rig.Write(t, firmware+"/vendor/etc/selinux/precompiled_sepolicy.plat_sepolicy_and_mapping.sha256", "abc\n")
	forms := map[string][]string{
		"source":         {"--policy", system + "/sepolicy", "--vendor", vendor},
		"a vendor alone": {"--vendor", vendor},
		"a board":        {"--policy", system, "--board", board, "--top", top},
		"a built folder": {"--policy", built},
		"a binary":       {"--policy", built + "/sepolicy"},
		"a firmware":     {"--policy", firmware},
	}
	for name, format := range map[string]string{"a.cpio.gz": "initramfs", "a?.img": "ext4", "a.tar": "oci"} {
		image := filepath.Join(t.TempDir(), name)
		rig.Seinit(t, "image", system, "--vendor", vendor, "--variant", "debug", "--format", format, "-o", image).OK(t)
		forms[format] = []string{"--policy", image}
	}
	log := rig.File(t, "log", "avc: denied { write } for scontext=u:r:zygote:s0 tcontext=u:object_r:gauge_file:s0 "+
		"tclass=file\n")
	for name, flags := range forms {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			for _, c := range []struct{ command, want string }{
				{"policy query u:r:zygote:s0 u:object_r:gauge_file:s0 file read", "allowed\n"},
				{"label file /gauge/a/b", "u:object_r:gauge_file:s0\n"},
				{"label prop vendor.gauge.level", "u:object_r:vendor_gauge_prop:s0\n"},
				{"label app --uid 10001", "domain\tu:r:"},
				{"why --json " + log, `"rule": "allow zygote gauge_file:file write;"`},
			} {
				rig.Contains(t, rig.Seinit(t, append(strings.Fields(c.command), flags...)...).OK(t).Stdout, c.want)
			}
			rig.Seinit(t, append([]string{"check"}, flags...)...).OK(t)
		})
	}
}

func TestLabelsCiteTheUsersOwnLines(t *testing.T) {
	t.Parallel()
	vendor := gaugeVendor(t, t.TempDir())
	r := rig.Seinit(t, "label", "file", "--vendor", vendor, "--explain", "/gauge/b").OK(t)
	rig.Contains(t, r.Stdout, vendor+"/file_contexts:2: /gauge(/.*)?")
	r = rig.Seinit(t, "label", "prop", "--vendor", vendor, "--explain", "vendor.gauge.a").OK(t)
	rig.Contains(t, r.Stdout, vendor+"/property_contexts:1")
}

func TestTheKernelTakesAVendorsLabelsAndALoneBinary(t *testing.T) {
	t.Parallel()
	vendor := gaugeVendor(t, t.TempDir())
	t.Run("a vendor's folder", func(t *testing.T) {
		t.Parallel()
		add := rig.File(t, "b", "") + ":/gauge/a/b"
		rig.Contains(t, rig.Guest(t, "ls -Z /gauge/a/b", "--vendor", vendor, "--add", add).OK(t).Stdout, "gauge_file")
	})
	t.Run("a binary with no context files", func(t *testing.T) {
		t.Parallel()
		built := rig.Policy(t, rig.System(t, nil), "--vendor", vendor)
		binary := rig.File(t, "policy", rig.Read(t, built+"/sepolicy"))
		script := "getenforce; grep -q gauge_file /sys/fs/selinux/policy && echo loaded"
		rig.Guest(t, script, "--policy", binary).Want(t, "Enforcing\nloaded\n")
	})
}
