package packages_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

func BenchmarkPackagesInAnImage(b *testing.B) {
	with, without := overlay(b, nil), overlay(b, nil)
	rig.Seinit(b, "add", with, "nginx-light", "dropbear-bin", "mosquitto").OK(b)
	cache, err := os.UserCacheDir()
	must.Do(b, err)
	pins := regexp.MustCompile(`(?m)^\s*package .* ([0-9a-f]{64})`).FindAllStringSubmatch(
		rig.Read(b, with+"/packages.lock"), -1)
	unpack := func() time.Duration {
		dir, start := b.TempDir(), time.Now()
		for _, pin := range pins {
			deb := filepath.Join(cache, "seinit/packages", pin[1]+".deb")
			rig.Run(b, exec.Command("dpkg-deb", "-x", deb, dir)).OK(b)
		}
		return time.Since(start)
	}
	for _, format := range []string{"initramfs", "ext4"} {
		output := filepath.Join(b.TempDir(), format)
		timed := func(dir string) time.Duration {
			start := time.Now()
			rig.Seinit(b, "image", dir, "--format", format, "-o", output).OK(b)
			return time.Since(start)
		}
		timed(with) // the first builds make the keys
		timed(without)
		ours, theirs := ratio.Alternate(5, func() time.Duration { return timed(with) - timed(without) }, unpack)
		ratio.Report(b, ratio.Result{
			Work: "What nginx, dropbear and mosquitto add to building an " + format + " image",
			Peer: "dpkg-deb -x of the same packages",
			Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 1.5,
		})
	}
}
