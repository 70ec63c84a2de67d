package boot_test

import (
	"regexp"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

const baseline = `#!/system/bin/busybox sh
mount -t devtmpfs devtmpfs /dev
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t selinuxfs selinuxfs /sys/fs/selinux
dd if=/sepolicy of=/sys/fs/selinux/load bs=1M status=none &&
	/sbin/setfiles -m -e /sys/fs/selinux /file_contexts /dev /sys &&
	echo "<6>baseline: labelled" >/dev/kmsg
echo "<6>baseline: $(/system/bin/ls -dZ /dev/null)" >/dev/kmsg
dmesg
poweroff -f
`

// sinceInit returns the time, by the kernel's clock, from the start of PID 1 to a log line.
func sinceInit(b *testing.B, log, line string) time.Duration {
	b.Helper()
	stamp := func(pattern string) time.Duration {
		m := regexp.MustCompile(`\[ *([0-9.]+)\] ` + pattern).FindStringSubmatch(log)
		if m == nil {
			b.Fatalf("no line matches %s in:\n%s", pattern, log)
		}
		d, err := time.ParseDuration(m[1] + "s")
		if err != nil {
			b.Fatal(err)
		}
		return d
	}
	return stamp(line) - stamp(`Run \S+ as init process`)
}

func BenchmarkBringUp(b *testing.B) {
	// Both sides boot the same image, with a quiet console.
	image := append(rig.AddSetfiles(b), "--add", rig.File(b, "baseline", baseline)+":/baseline")
	ours, theirs := ratio.Alternate(5, func() time.Duration {
		r := rig.Guest(b, "dmesg", append(image, "--append", "quiet")...).OK(b)
		return sinceInit(b, r.Stdout, "init: serving properties; SELinux is enforcing")
	}, func() time.Duration {
		r := rig.Guest(b, "", append(image, "--append", "quiet rdinit=/baseline")...)
		rig.Contains(b, r.Console, "u:object_r:null_device:s0 /dev/null")
		return sinceInit(b, r.Console, "baseline: labelled")
	})
	ratio.Report(b, ratio.Result{
		Work: "From PID 1's start to enforcing, labelled and serving", Peer: "a busybox script: load, then `setfiles`",
		Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 0.75,
	})
}
