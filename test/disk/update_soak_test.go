package disk_test

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

// checkBoot fails unless the expected slot runs, holds one whole release, and has every acknowledged value.
const checkBoot = `exec 2>&1
fail() { echo "$*"; exit 1; }
[ $(getprop ro.boot.slot_suffix) = _$slot ] || fail "slot $slot has not booted"
[ $(getprop ro.build.version.incremental) = $release -a $(head -c 1 /release) = $release ] &&
	grep -q "test.release=$release" /proc/cmdline || fail "this is not all release $release"
[ $(getprop persist.count 0) -ge $acked ] || fail "persist.count is below $acked"
[ $slot = a ] || until dmesg | grep -q 'every block of the root is sound'; do sleep 0.5; done
`

// switchSlots goes from slot a to an update in b, or from b back to a, and meanwhile saves a property.
// It names each phase as that begins.
const switchSlots = `
(n=$acked; while setprop persist.count $((n + 1)); do echo ack $((n += 1)); sleep 0.3; done) &
if [ $slot = b ]; then
	echo at rollback; update rollback || exit
else
	` + unpackUpdates + `
	httpd -p 127.0.0.1:8000 -h /tmp
	part=/dev/esp/EFI/Linux/seinit-b.part
	(while [ -e $part ]; do sleep 0.05; done; until [ -e $part ]; do sleep 0.05; done; echo at write
	while [ "$(stat -c %s $part 2>/dev/null || echo $kernelSize)" != $kernelSize ]; do :; done; echo at switch) &
	echo at download; update apply http://127.0.0.1:8000/system || exit
fi
echo at done; wait; exit 1
`

// A phase is a part of a run in which the power can be cut.
type phase string

const (
	newDiskBoot phase = "new disk"   // from the making of /data on
	firstBoot   phase = "first boot" // of an update, from the firmware on
	checking    phase = "check"
	download    phase = "download" // the root streams from the server into its slot
	writing     phase = "write"    // the kernel image goes to the ESP
	switching   phase = "switch"   // it is synced and renamed
	rollback    phase = "rollback"
	done        phase = "done" // the switch or the rollback has been acknowledged
)

var phases = []phase{newDiskBoot, firstBoot, checking, download, writing, switching, rollback, done}

// cutsPerDisk is how long a disk serves before a new one takes its place.
const cutsPerDisk = 50

// cutsSoak is a disk whose power is cut again and again.
type cutsSoak struct {
	disk
	random *rand.Rand
	acked  int
	took   map[phase]time.Duration // when the phase last ran to its end
	counts map[phase]int           // of the cuts, by where they fell
}

func soakOnly(t *testing.T) {
	t.Helper()
	if os.Getenv("SEINIT_SOAK") == "" {
		t.Skip("make soak runs this")
	}
}

// Slot a keeps release 1. Releases 2 and 3 take turns in b, so that a mix of the two would show.
// The boot that checks one cut goes on to the next.
func TestSoakUpdatePowerCuts(t *testing.T) {
	soakOnly(t)
	t.Parallel()
	cuts := must.Get(strconv.Atoi(cmp.Or(os.Getenv("SEINIT_CUTS"), "200")))
	seed := must.Get(strconv.ParseUint(cmp.Or(os.Getenv("RAPID_SEED"), "1"), 10, 64))
	tree := rig.System(t, nil)
	build := func(format string, release int) string {
		number := strconv.Itoa(release)
		rig.Write(t, filepath.Join(tree, "release"), strings.Repeat(number, release<<18))
		return write(t, tree, format, "--release", number, "--append", "loglevel=5 test.release="+number)
	}
	shipped := disk(build("disk", 1))
	carriers, kernelSizes := map[int][]string{}, map[int]string{}
	for _, release := range []int{2, 3} {
		file := build("update", release)
		carriers[release] = carrier(t, map[string]string{"system": file})
		kernelSizes[release] = strings.Fields(tool(t, "grep", "-a", "-m1", "^part kernel ", file))[2]
	}

	s := cutsSoak{random: rand.New(rand.NewPCG(seed, 0)), took: map[phase]time.Duration{}, counts: map[phase]int{}}
	inB, started := 3, time.Now()
	check := func() string {
		slot, release := s.entries(t)[0].Slot, 1
		if slot == bootdisk.B {
			release = inB
		}
		return fmt.Sprintf("echo at check; slot=%s release=%d acked=%d kernelSize=%s\n%s",
			slot, release, s.acked, kernelSizes[inB], checkBoot)
	}
	for n := range cuts {
		isNew := n%cutsPerDisk == 0
		if isNew {
			s.disk, s.acked = shipped.clone(t), 0
			must.Do(t, os.Truncate(string(s.disk), 2<<30))
		}
		next := s.entries(t)[0]
		if next.Slot == bootdisk.A {
			inB = 5 - inB
		}
		fell := s.cut(t, s.aim(next, isNew), check()+switchSlots, carriers[inB])
		t.Logf("cut %d of seed %d: %s, at %s, with %d values acknowledged", n+1, seed, next.Name(), fell, s.acked)
		if fell == done && s.entries(t)[0].Slot == next.Slot {
			t.Fatal("an acknowledged switch of slots is lost")
		}
		s.counts[fell]++
		if n+1 == cuts || (n+1)%cutsPerDisk == 0 {
			s.boot(t, check()).OK(t)
		}
	}
	t.Logf("%d cuts in %v: %v", cuts, time.Since(started).Round(time.Second), s.counts)
}

// aim chooses, of the phases that the next run has, one that has had few cuts.
func (s *cutsSoak) aim(next bootdisk.Entry, isNew bool) phase {
	byCount := func(a, b phase) int { return cmp.Compare(s.counts[a], s.counts[b]) }
	switch {
	case isNew:
		return newDiskBoot
	case next.Slot == bootdisk.A && s.took[download] == 0:
		return switching // this run times the others
	case next.Slot == bootdisk.A:
		return slices.MinFunc([]phase{download, writing, switching}, byCount)
	case !next.Confirmed && next.Left > 1 && byCount(firstBoot, download) <= 0:
		return firstBoot
	}
	return rollback
}

// delay is a random time within a phase. One that ends in a rename is stretched, so that some cuts fall just after it.
// Only those let the disk go on to its other slot.
func (s *cutsSoak) delay(p phase) time.Duration {
	window := cmp.Or(s.took[p], time.Second)
	switch p {
	case done:
		window = time.Second / 5
	case switching:
		window = window * 4 / 3
	case rollback:
		window *= 2
	default:
	}
	return time.Duration(s.random.Int64N(int64(window)))
}

// cut boots, kills QEMU in or near a phase, and returns the one that the guest was in.
func (s *cutsSoak) cut(t *testing.T, aim phase, script string, flags []string) phase {
	t.Helper()
	dir := t.TempDir()
	pidFile, console := filepath.Join(dir, "pid"), filepath.Join(dir, "console")
	cmd := rig.Command(t, append([]string{"boot", "--accel", "tcg", "--timeout", "10m", "--image", string(s.disk),
		"--console-log", console, "--script", rig.File(t, "script", script),
		"--qemu-arg=-pidfile", "--qemu-arg=" + pidFile}, flags...)...)
	var output, stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout := must.Get(cmd.StdoutPipe())
	must.Do(t, cmd.Start())
	var pid int
	wait.Until(t, "QEMU's pid", func() bool {
		text, _ := os.ReadFile(pidFile)
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid > 1
	})
	qemu := must.Get(os.FindProcess(pid))

	var timer *time.Timer
	var now phase
	var since time.Time
	enter := func(p phase) {
		if slices.Index(phases, p) < slices.Index(phases, now) {
			return // the guest has noticed it late
		}
		s.took[now], now, since = time.Since(since), p, time.Now()
		// The guest may miss a short phase, and the cut then follows the last.
		if timer == nil && (p == aim || p == done) {
			timer = time.AfterFunc(s.delay(p), func() { _ = qemu.Kill() })
		}
	}
	if aim == newDiskBoot {
		wait.Until(t, "a new /data", func() bool { return strings.Contains(rig.Read(t, console), "an empty /data") })
		enter(newDiskBoot)
	} else {
		enter(firstBoot)
	}
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		fmt.Fprintln(&output, lines.Text())
		var ack int
		if name, ok := strings.CutPrefix(lines.Text(), "at "); ok {
			enter(phase(name))
		} else if _, err := fmt.Sscanf(lines.Text(), "ack %d", &ack); err == nil {
			s.acked = max(s.acked, ack) // the last line may be cut short
		}
	}
	wasCut := timer != nil && !timer.Stop()
	_ = cmd.Wait() // the status tells
	const systemDown = 125
	log := rig.Read(t, console)
	damaged := slices.ContainsFunc([]string{"is corrupted", "): error, fat_", "EXT4-fs error", "cannot boot"},
		func(sign string) bool { return strings.Contains(log, sign) })
	if !wasCut || cmd.ProcessState.ExitCode() != systemDown || damaged {
		t.Fatalf("%v, with damage: %t\n%s%s%s", cmd.ProcessState, damaged, &output, &stderr, log)
	}
	return now
}

// A boot can complete while a service crashes again and again. Only a critical one keeps the slot on trial.
func TestSoakConfirmation(t *testing.T) {
	soakOnly(t)
	t.Parallel()
	for option, want := range map[string]string{"critical": "trial", "user root": "confirmed"} {
		t.Run(option, func(t *testing.T) {
			tree := rig.System(t, nil)
			d := newDisk(t, tree)
			rig.Write(t, filepath.Join(tree, "system/etc/init/bad.rc"),
				"service bad /system/bin/sh -c false\n class main\n "+option+"\n")
			update := carrier(t, map[string]string{"system": write(t, tree, "update", "--release", "2")})
			d.boot(t, unpackUpdates+"update apply /tmp/system", update...).OK(t)
			d.boot(t, "update status | grep -o '^slot b: *[a-z]*'").Want(t, "slot b:  "+want)
		})
	}
}
