package property

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// measure reports one of the probe's comparisons against the real init.
func measure(b *testing.B, run rig.Result, r ratio.Result) {
	var ours, theirs []time.Duration
	for line := range strings.Lines(run.OK(b).Stdout) {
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
	run := rig.Guest(b, "probe time-sets", withProbe(b))
	measure(b, run,
		ratio.Result{Work: "Property set, access check cached", Peer: "a bare accept-read-reply server", AtMost: 1.5})
}

// BenchmarkPersist runs in a container, since emulation slows the processor a hundredfold but not the disk.
func BenchmarkPersist(b *testing.B) {
	// The usual temporary folder may be in memory, where a sync is free.
	b.Setenv("GOTMPDIR", filepath.Join(corpus.Checkout(b), "out"))
	run := rig.Container(b, "probe time-saves", "--data", b.TempDir(), withProbe(b))
	measure(b, run, ratio.Result{
		Work:     "persist. sets from 16 writers",
		Peer:     "one write, sync, rename and sync of the folder each",
		FasterBy: 5,
	})
}
