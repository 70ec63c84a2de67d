package labels

import (
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// Init makes its threads in advance, and would die if it needed another while the process table is full.
func TestRestoreconCostsInitNoThread(t *testing.T) {
	t.Parallel()
	actions := "on property:test.relabel=1\n" +
		"    write /proc/sys/kernel/threads-max 20\n" +
		strings.Repeat("    restorecon /data/local/tmp/file\n    restorecon_recursive /data/local\n", 30) +
		"    write /proc/sys/kernel/threads-max 2000\n" +
		"    write /dev/relabelled done\n"
	system := rig.System(t, map[string]string{"system/etc/init/relabel.rc": actions})
	rig.Guest(t, `
touch /data/local/tmp/file; chcon u:object_r:system_data_file:s0 /data/local/tmp/file
threads=$(ls /proc/1/task)
setprop test.relabel 1
until [ -s /dev/relabelled ]; do :; done
ls -Z /data/local/tmp/file
for thread in $threads; do [ -d /proc/1/task/$thread ] || echo "thread $thread has ended"; done
`, system).Want(t, "u:object_r:shell_data_file:s0 /data/local/tmp/file")
}
