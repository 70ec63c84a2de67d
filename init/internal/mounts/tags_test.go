package mounts

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"
)

func TestADeadDiskIsWaitedForOnlyOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		revived := make(chan struct{})
		defer close(revived)
		probe := func(name string) []string {
			if name == "dead" {
				<-revived
			}
			return []string{name}
		}
		var finder tagFinder
		for _, wantWait := range []time.Duration{probeWait, 0} {
			start := time.Now() // the clock of a synctest is a fake one
			found := finder.probeAll([]string{"dead", "sound"}, probe, probeWait)
			if waited := time.Since(start); !slices.Equal(found, []string{"sound"}) || waited != wantWait {
				t.Errorf("found %q after %v; want sound after %v", found, waited, wantWait)
			}
		}
	})
}

func TestPartitionName(t *testing.T) {
	for disk, want := range map[string]string{"sda": "sda12", "mmcblk0": "mmcblk0p12", "nvme0n1": "nvme0n1p12"} {
		if got := partitionName(disk, 12); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
