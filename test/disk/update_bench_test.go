package disk_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

func BenchmarkApply(b *testing.B) {
	tree := rig.System(b, nil)
	d := newDisk(b, tree)
	update := carrier(b, map[string]string{"system": write(b, tree, "update", "--release", "2")})
	r := d.boot(b, unpackUpdates+`set -e
until dmesg | grep -q 'every block of the root is sound'; do sleep 1; done
for round in 1 2 3 4 5; do
	start=$EPOCHREALTIME
	sha256sum /tmp/system >/dev/null
	dd if=/tmp/system of=/dev/block/by-name/system_b bs=1M conv=fsync 2>/dev/null
	middle=$EPOCHREALTIME
	update apply /tmp/system >/dev/null
	echo $start $middle $EPOCHREALTIME
done`, update...).OK(b)
	var ours, theirs []time.Duration
	for line := range strings.Lines(r.Stdout) {
		var start, middle, end float64
		must.Get(fmt.Sscan(line, &start, &middle, &end))
		theirs = append(theirs, time.Duration((middle-start)*float64(time.Second)))
		ours = append(ours, time.Duration((end-middle)*float64(time.Second)))
	}
	ratio.Report(b, ratio.Result{
		Work: "Applying an update", Peer: "`sha256sum` and a synced `dd`", Unit: "ns",
		Ours: ratio.Median(ours), Theirs: ratio.Median(theirs), AtMost: 1.5,
	})
}
