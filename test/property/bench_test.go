package property

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// measure runs one of the probe's comparisons against the real init, under SELinux.
func measure(b *testing.B, comparison string, r ratio.Result) {
	var ours, theirs []time.Duration
	for line := range strings.Lines(rig.Guest(b, "probe "+comparison, withProbe(b)).OK(b).Stdout) {
		var x, y time.Duration
		if _, err := fmt.Sscan(line, &x, &y); err != nil {
			b.Fatalf("%q: %v", line, err)
		}
		ours, theirs = append(ours, x), append(theirs, y)
	}
	r.Unit, r.Ours, r.Theirs = "ns", ratio.Median(ours), ratio.Median(theirs)
	ratio.Report(b, r)
}

func BenchmarkSet(b *testing.B) {
	measure(b, "time-sets", ratio.Result{Work: "Property set, access check cached", Peer: "a bare accept-read-reply server", AtMost: 1.3})
}

func BenchmarkPersist(b *testing.B) {
	measure(b, "time-saves", ratio.Result{Work: "persist. sets from 16 writers", Peer: "one write, sync and rename each", FasterBy: 5})
}
