package check

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/ratio"
)

func BenchmarkTenTimesTheLines(b *testing.B) {
	checkOf := func(lines int) func() time.Duration {
		var paths []string
		for name, line := range map[string]string{
			"fstab":      "/dev/d%d /mnt/%[1]d ext4 noatime,barrier=1 wait,check\n",
			"ueventd.rc": "/dev/d%d_* 0660 root system\n",
			"init.rc":    "service s%d /bin/s\n    user root\non boot\n    setprop a.%[1]d 1\n",
		} {
			var text strings.Builder
			for i := range lines {
				fmt.Fprintf(&text, line, i)
			}
			paths = append(paths, filepath.Join(b.TempDir(), name))
			if err := os.WriteFile(paths[len(paths)-1], []byte(text.String()), 0o644); err != nil {
				b.Fatal(err)
			}
		}
		return func() time.Duration {
			start := time.Now()
			if problems := Files(paths, nil); len(problems) > 0 {
				b.Fatal(problems)
			}
			return time.Since(start)
		}
	}
	large, small := ratio.Alternate(15, checkOf(10_000), checkOf(1000))
	ratio.Report(b, ratio.Result{
		Work: "Checking fstab, ueventd.rc and rc files of 10,000 entries", Peer: "1,000 entries",
		Unit: "ns", Ours: large, Theirs: small, AtMost: 12,
	})
}
