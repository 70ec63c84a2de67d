package boot_test

import (
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// A kernel without CONFIG_SECURITY_SELINUX_DEVELOP enforces from the first load on, and its file "enforce"
// reads 1 and has no write handler. Debian has no such kernel, but "mls" is just such a file.
const alwaysEnforcing = `#!/system/bin/sh
PATH=/system/bin
mount -t sysfs sysfs /sys && mount -t selinuxfs selinuxfs /sys/fs/selinux &&
	mount -o bind /sys/fs/selinux/mls /sys/fs/selinux/enforce && exec /init
`

func TestAKernelThatAlwaysEnforces(t *testing.T) {
	t.Parallel()
	for mode, want := range map[string][]string{
		"enforcing":  {"SELinux is enforcing"},
		"permissive": {"cannot make SELinux permissive: this kernel always enforces", "SELinux is enforcing"},
	} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			r := rig.Guest(t, "setenforce 1 && ! setenforce 0 2>&1 && getenforce",
				"--add", rig.File(t, "harden", alwaysEnforcing)+":/harden",
				"--append", "enforcing=1 rdinit=/harden androidboot.selinux="+mode).OK(t)
			rig.Contains(t, r.Stdout, "setenforce: this kernel always enforces", "Enforcing")
			rig.Contains(t, r.Console, want...)
		})
	}
}
