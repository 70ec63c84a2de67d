package disk_test

import (
	"regexp"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// showLog waits, since the script may start before init has written the line.
const showLog = "until dmesg | grep -q 'bench: booted$'; do sleep 1; done; dmesg"

// bootTime goes by the kernel's clock. On a disk, PID 1 starts as the program in the initramfs.
func bootTime(b *testing.B, r rig.Result) time.Duration {
	b.Helper()
	stamp := func(line string) time.Duration {
		m := regexp.MustCompile(`\[ *([0-9.]+)\] ` + line).FindStringSubmatch(r.OK(b).Stdout)
		if m == nil {
			b.Fatalf("no line matches %s\n%s", line, r)
		}
		return must.Get(time.ParseDuration(m[1] + "s"))
	}
	return stamp("bench: booted") - stamp(`Run \S+ as init process`)
}

func BenchmarkBoot(b *testing.B) {
	tree := rig.System(b, map[string]string{
		// The kernel holds back a line with no end, and an rc file has no escapes within quotes.
		"init.rc": "\non property:sys.boot_completed=1\n" + `    write /dev/kmsg "bench: booted"\n` + "\n",
	})
	d, root, data := newDisk(b, tree, "--append", "quiet"), write(b, tree, "ext4"), b.TempDir()+"/data"
	bootDisk := func() time.Duration { return bootTime(b, d.boot(b, showLog)) }
	bootRoot := func() time.Duration {
		return bootTime(b, rig.Guest(b, showLog, "--image", root, "--data", data, "--append", "quiet"))
	}
	b.Logf("the first boot, which makes /data: %v, against %v", bootDisk(), bootRoot())
	ours, theirs := ratio.Alternate(5, bootDisk, bootRoot)
	ratio.Report(b, ratio.Result{
		Work: "From PID 1's start to a completed boot, on a verified disk", Peer: "the ext4 image",
		Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 1.5,
	})
}
