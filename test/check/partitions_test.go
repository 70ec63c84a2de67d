package check

import (
	"maps"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestEveryPartitionOfASystemIsChecked(t *testing.T) {
	t.Parallel()
	files := map[string]string{
		"vendor/etc/passwd":          "vendor_modem::2901:2901::/:\n",
		"vendor/etc/ueventd.rc":      "/dev/modem 0660 vendor_modem root\n/dev/a 0660 #> error: want MODE USER GROUP\n",
		"odm/etc/ueventd.rc":         "/dev/b 0660 vendor_none root #> error: unknown user\n",
		"vendor_dlkm/etc/build.prop": "nonsense #> error: expected NAME\n",
	}
	for _, partition := range []string{"system_ext", "vendor", "odm", "product"} {
		files[partition+"/etc/init/a.rc"] = "on boot\n    start nosuch #> error: unknown service\n"
	}
	system := rig.System(t, files)
	verify(t, system, system)
}

func TestInitReadsThePartitionsInAndroidsOrder(t *testing.T) {
	t.Parallel()
	files := map[string]string{"system/etc/prop.default": "t.order?=first\n"}
	for _, partition := range []string{"system", "system_ext", "vendor", "odm", "product"} {
		files[partition+"/etc/init/t.rc"] = "on init\n    setprop t.order ${t.order}," + partition + "\n"
	}
	rig.Container(t, "getprop t.order", rig.System(t, files)).Want(t, "first,system,system_ext,vendor,odm,product")
}

// firmware writes a dump as unpacking tools leave it: no file is executable, and a link is a file that holds
// its target. Its policy is the default system's, with one more daemon.
func firmware(t *testing.T, changes map[string]string) string {
	t.Helper()
	built := rig.Policy(t, rig.System(t, map[string]string{
		"sepolicy/led.te": "type led, domain;\ntype led_exec, file_type, exec_type;\ninit_daemon_domain(led)\n",
	}))
	read := func(name string) string { return rig.Read(t, filepath.Join(built, name)) }
	const platform, vendor = "system/system/etc/selinux/", "vendor/etc/selinux/"
	const hash = "plat_sepolicy_and_mapping.sha256"
	files := map[string]string{
		platform + "plat_file_contexts":         read("file_contexts"),
		platform + "plat_property_contexts":     read("property_contexts"),
		platform + hash:                         "0123\n",
		vendor + "precompiled_sepolicy":         read("sepolicy"),
		vendor + "precompiled_sepolicy." + hash: "0123\n",
		vendor + "vendor_file_contexts":         "/vendor/bin/led u:object_r:led_exec:s0\n",
		vendor + "vendor_property_contexts":     "vendor.led u:object_r:system_prop:s0 exact bool\n",

		"system/init.environ.rc":            "",
		"system/default.prop":               "system/etc/prop.default",
		"system/system/etc/prop.default":    "ro.product.board=acme\n",
		"system/system/etc/init/hw/init.rc": "import /vendor/etc/init/hw/init.${ro.hardware}.rc\non encrypt\n",
		"vendor/bin/led":                    "\x7fELF\n",
		"vendor/bin/led-link":               "led",
		"vendor/etc/passwd":                 "vendor_led::2901:2901::/:\n",
		"vendor/etc/fstab.acme":             "system /system ext4 ro wait,avb,logical,first_stage_mount\n",
		"vendor/etc/init/hw/init.acme.rc":   "on fs\n    mount_all\n    start led\n    chmod 0660 /dev/led\n",
		"vendor/etc/init/led.rc":            "service led /vendor/bin/led-link\n    user vendor_led\n    updatable\n",
	}
	maps.Copy(files, changes)
	dir := t.TempDir()
	for name, text := range files {
		rig.Write(t, filepath.Join(dir, name), text)
	}
	return dir
}

const acme = "--append=androidboot.hardware=acme"

func TestAFirmware(t *testing.T) {
	t.Parallel()
	t.Run("a sound one gives only the guess at its hardware", func(t *testing.T) {
		dir := firmware(t, nil)
		rig.Seinit(t, "check", dir).Want(t,
			dir+": note: ro.hardware is taken to be acme; for another, give --append androidboot.hardware=NAME")
	})
	t.Run("what its init would pass over is a warning", func(t *testing.T) {
		dir := firmware(t, map[string]string{
			"product/etc/init/a.rc": `on boot
    frobnicate #> warning: unknown command
    setprop vendor.led dim #> warning: vendor_property_contexts:1)
    exec -- /vendor/bin/gone #> warning: is missing
    exec -- /vendor/bin/plain #> warning: would stay in init's domain
`,
			"vendor/bin/plain":      "\x7fELF\n",
			"vendor/etc/ueventd.rc": "/dev/led 0660 vendor_lde root #> warning: unknown user\n",
			"vendor/etc/fstab.acme": "/dev/a /a ext4 ro wiat #> warning: unknown manager flag\n",
			"odm/etc/selinux/odm_file_contexts": "/odm/a u:object_r:notype:s0 #> warning: notype\n" +
				"/odm/b.* u:object_r:led_exec:s0 #> warning: never wins\n/odm/.* u:object_r:led_exec:s0\n",
		})
		verify(t, dir, dir, acme)
	})
	t.Run("a policy that cannot load is an error and hides nothing else", func(t *testing.T) {
		dir := firmware(t, map[string]string{
			"system/system/etc/selinux/plat_sepolicy_and_mapping.sha256": "4567\n",
			"odm/etc/init/a.rc": "on boot\n    frobnicate\n",
		})
		r := rig.Seinit(t, "check", dir, acme)
		for _, want := range []string{"plat_sepolicy.cil: error: this file is missing", "a.rc:2: warning: unknown"} {
			if r.Status != 1 || !strings.Contains(r.Stdout, want) {
				t.Errorf("status %d, and no %q in:\n%s", r.Status, want, r)
			}
		}
	})
}
