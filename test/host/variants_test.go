package host

import (
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

func TestWhatWorksOnlyInDebugIsNamed(t *testing.T) {
	t.Parallel()
	tree := rig.System(t, map[string]string{
		"system/etc/init/lax.rc": `service plain /system/bin/sh -c true
service labelled /data/program
    seclabel u:r:shell:s0
on boot
    exec -- /system/bin/sh -c true
    setenforce 0
    write /sys/fs/selinux/enforce 0
    setenforce 1
    write /sys/fs/selinux/enforce 1\n
`,
		"debug/system/etc/init/tools.rc": "service tool /system/bin/sh\non boot\n    setenforce 0\n",
	})
	finding := regexp.MustCompile(`(\w+\.rc:\d+): warning: .* works only in the debug variant`)
	image := filepath.Join(t.TempDir(), "image")
	for name, c := range map[string]struct {
		args   []string
		status int
	}{
		"check":                 {[]string{"check"}, 0},
		"a debug image":         {[]string{"image", "--format=initramfs", "-o", image, "--variant=debug"}, 0},
		"a user image":          {[]string{"image", "--format=initramfs", "-o", image}, 1},
		"an unchecked user one": {[]string{"image", "--format=initramfs", "-o", image, "--no-check"}, 0},
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.Seinit(t, append(c.args, tree)...)
			var lines []string
			for _, match := range finding.FindAllStringSubmatch(r.Stdout+r.Stderr, -1) {
				lines = append(lines, match[1])
			}
			const want = "lax.rc:1 lax.rc:2 lax.rc:5 lax.rc:6 lax.rc:7"
			if got := strings.Join(lines, " "); got != want || r.Status != c.status {
				t.Errorf("got status %d and %q, want %d and %q\n%s", r.Status, got, c.status, want, r)
			}
		})
	}
}
