package policy_test

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/bigpolicy"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// asked is the one rule that the benchmarks add, and that each side's answer must show.
const asked = "allow big_d1 asked_file:file write;"

// buildAsked builds a policy of Android's size in which the rules stand, and returns its folder.
func buildAsked(b *testing.B, rules string) string {
	source, out := bigpolicy.Source(b, 1), b.TempDir()
	rig.Write(b, filepath.Join(source, "asked.te"), "type asked_file, file_type;\n"+rules+"\n")
	rig.Seinit(b, "policy", "build", source, "-o", out).OK(b)
	return out
}

// answering times one run of seinit, or of another program, from its start to its end.
func answering(b *testing.B, program, args string) func() time.Duration {
	return func() time.Duration {
		cmd := exec.Command(program, strings.Fields(args)...)
		if program == "seinit" {
			cmd = rig.Command(b, strings.Fields(args)...)
		}
		start := time.Now()
		r := rig.Run(b, cmd)
		took := time.Since(start)
		rig.Contains(b, r.Stdout, asked)
		return took
	}
}

func BenchmarkSearchFromColdStart(b *testing.B) {
	folder := buildAsked(b, asked)
	binary := rig.File(b, "alone", rig.Read(b, filepath.Join(folder, "sepolicy")))
	const search = "-A -t asked_file -c file -p write "
	for _, c := range []struct{ work, args string }{
		{"`policy query`", "policy query big_d1 asked_file file write --policy " + binary},
		{"`policy search` of a binary policy", "policy search " + search + "--policy " + binary},
		{"`policy search` of a built folder, with the source lines", "policy search " + search + "--policy " + folder},
	} {
		ours, theirs := ratio.Alternate(9, answering(b, "seinit", c.args), answering(b, "sesearch", search+binary))
		ratio.Report(b, ratio.Result{
			Work: c.work, Peer: "sesearch", Unit: "ns", Ours: ours, Theirs: theirs, FasterBy: 10,
		})
	}
}

func BenchmarkDiffFromColdStart(b *testing.B) {
	policies := buildAsked(b, "") + "/sepolicy " + buildAsked(b, asked) + "/sepolicy"
	// The peer compares only the allow rules, since with -A it takes far longer still.
	ours, theirs := ratio.Alternate(1,
		answering(b, "seinit", "policy diff "+policies), answering(b, "sediff", "--allow "+policies))
	ratio.Report(b, ratio.Result{
		Work: "`policy diff`", Peer: "`sediff --allow`", Unit: "ns", Ours: ours, Theirs: theirs, FasterBy: 10,
	})
}
