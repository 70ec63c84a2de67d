package apps

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// The program does nothing and starts quickly, so that it hides none of the launcher's cost.
func BenchmarkStart(b *testing.B) {
	f, dir := newFixture(b, nil), b.TempDir()
	rig.Write(b, filepath.Join(dir, "manifest"), "name=a\nprogram=main\n")
	source := rig.File(b, "main.c", "int main(void) { return 0; }\n")
	gcc := exec.CommandContext(b.Context(), "gcc", "-static", "-O2", "-o", filepath.Join(dir, "main"), source)
	rig.Run(b, gcc).OK(b)
	f.packFolder("a", "mine", dir)
	r := rig.Guest(b, `set -e
		pm install /apks/a.apk >/dev/null
		context=$(run-as a cat /proc/self/attr/current)
		for round in $(seq 41); do
			t0=$EPOCHREALTIME; pm start a
			t1=$EPOCHREALTIME; runcon $context /data/app/a/files/main
			echo $t0 $t1 $EPOCHREALTIME
		done
	`, f.bootArgs()...).OK(b)
	var ours, theirs []time.Duration
	for line := range strings.Lines(r.Stdout) {
		var t0, t1, t2 float64
		_, err := fmt.Sscan(line, &t0, &t1, &t2)
		must.Do(b, err)
		ours, theirs = append(ours, time.Duration((t1-t0)*1e9)), append(theirs, time.Duration((t2-t1)*1e9))
	}
	ratio.Report(b, ratio.Result{
		Work: "pm start, with zygote running", Peer: "runcon of the same program", Unit: "ns",
		Ours: ratio.Median(ours), Theirs: ratio.Median(theirs), AtMost: 2,
	})
}
