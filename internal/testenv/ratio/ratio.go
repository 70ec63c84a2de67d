// Package ratio lets a benchmark report its result beside its peer's, for the table that make bench prints.
package ratio

import (
	"encoding/json"
	"os"
	"slices"
	"testing"
	"time"
)

// Env names the file to which results are appended, one JSON object a line.
const Env = "SEINIT_BENCH_RESULTS"

// Result is one row of the table.
type Result struct {
	Work string // what was measured; the last result for the same Work counts
	Peer string // what it was measured against in the same run
	Unit string // of Ours and Theirs: "ns" for a time, else such as "MB"

	Ours, Theirs float64

	// The target is one of these two.
	AtMost   float64 // Ours / Theirs may be this large
	FasterBy float64 // Theirs / Ours must be this large
}

// Ratio is the figure that the target speaks of.
func (r Result) Ratio() float64 {
	if r.FasterBy != 0 {
		return r.Theirs / r.Ours
	}
	return r.Ours / r.Theirs
}

// Met reports whether the target holds.
func (r Result) Met() bool {
	if r.FasterBy != 0 {
		return r.Ratio() >= r.FasterBy
	}
	return r.Ratio() <= r.AtMost
}

// Report records r. A missed target is a figure to publish, not a failure.
func Report(b *testing.B, r Result) {
	b.Helper()
	if r.Ours <= 0 || r.Theirs <= 0 {
		b.Fatalf("%s: nothing was measured: %+v", r.Work, r)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(r.Ratio(), "ratio")
	b.Logf("%s: %.4g %s, against %.4g %s for %s; target met: %t",
		r.Work, r.Ours, r.Unit, r.Theirs, r.Unit, r.Peer, r.Met())
	path := os.Getenv(Env)
	if path == "" {
		return
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		b.Fatal(err)
	}
	defer f.Close()
	if err := json.NewEncoder(f).Encode(r); err != nil {
		b.Fatal(err)
	}
}

// Alternate measures the two sides in turn, so that a busy moment hits both, and returns their medians in ns.
func Alternate(rounds int, ours, theirs func() time.Duration) (oursNs, theirsNs float64) {
	var a, b []time.Duration
	for range rounds {
		a, b = append(a, ours()), append(b, theirs())
	}
	return Median(a), Median(b)
}

// Median returns the middle sample in ns.
func Median(samples []time.Duration) float64 {
	return float64(slices.Sorted(slices.Values(samples))[len(samples)/2])
}
