package policy_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/bigpolicy"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// building times a build into a new folder. It notes the memory of the largest process, be it seinit or a compiler.
func building(b *testing.B, source string, peakMB *float64) func() time.Duration {
	return func() time.Duration {
		cmd := rig.Command(b, "policy", "build", source, "-o", b.TempDir(), "--keys", b.TempDir())
		start := time.Now()
		rig.Run(b, cmd).OK(b)
		took := time.Since(start)
		*peakMB = max(*peakMB, float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss)/1024)
		return took
	}
}

func BenchmarkBuild(b *testing.B) {
	source := bigpolicy.Source(b, 1)
	ours, theirs := ratio.Alternate(3, building(b, source, new(float64)), rig.StockBuild(b, source))
	ratio.Report(b, ratio.Result{
		Work: "`policy build` of a policy of Android's size", Peer: rig.StockTools,
		Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 0.1,
	})
}

func BenchmarkBuildTenTimesTheRules(b *testing.B) {
	var largeMB, smallMB float64
	large, small := ratio.Alternate(3,
		building(b, bigpolicy.Source(b, 10), &largeMB), building(b, bigpolicy.Source(b, 1), &smallMB))
	const peer = "a policy of Android's size"
	ratio.Report(b, ratio.Result{
		Work: "`policy build` of ten times the rules", Peer: peer, Unit: "ns", Ours: large, Theirs: small, AtMost: 12,
	})
	ratio.Report(b, ratio.Result{
		Work: "Memory for ten times the rules", Peer: peer, Unit: "MB", Ours: largeMB, Theirs: smallMB, AtMost: 12,
	})
}
