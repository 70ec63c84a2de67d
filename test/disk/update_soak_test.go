package disk_test

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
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
const switchSlots = `
(n=$acked; while setprop persist.count $((n + 1)); do echo ack $((n += 1)); sleep 0.3; done) &
if [ $slot = b ]; then
	echo at rollback; update rollback || exit
else
	` + unpackUpdates + `
	httpd -p 127.0.0.1:8000 -h /tmp
	part=/dev/esp/EFI/Linux/seinit-b.part
	(while [ -e $part ]; do sleep 0.1; done; until [ -e $part ]; do sleep 0.1; done; echo at kernel
	while [ "$(stat -c %s $part 2>/dev/null || echo $kernelSize)" != $kernelSize ]; do :; done; echo at switch) &
	echo at download; update apply http://127.0.0.1:8000/system || exit
fi
echo at done; wait; exit 1
`

// A cut comes at a random time within a window after the guest has said "at MOMENT", or after QEMU's start.
type cut struct {
	moment string
	window time.Duration
}

const atStart = "first boot"

// cutsSoak is a disk whose power is cut again and again.
type cutsSoak struct {
	disk
	random *rand.Rand
	acked  int
	// reached says how long the guest last took from QEMU's start to each moment.
	reached map[string]time.Duration
}

// Slot a keeps release 1. Releases 2 and 3 take turns in b, so that a mix of the two would show.
func TestSoakUpdatePowerCuts(t *testing.T) {
	if os.Getenv("SEINIT_SOAK") != "1" {
		t.Skip("make soak runs this")
	}
	t.Parallel()
	cuts := must.Get(strconv.Atoi(cmp.Or(os.Getenv("SEINIT_CUTS"), "200")))
	seed := must.Get(strconv.ParseUint(cmp.Or(os.Getenv("RAPID_SEED"), "1"), 10, 64))
	tree := rig.System(t, nil)
	build := func(format string, release int) string {
		number := strconv.Itoa(release)
		rig.Write(t, filepath.Join(tree, "release"), strings.Repeat(number, release<<18))
		return write(t, tree, format, "--release", number, "--append", "test.release="+number)
	}
	s := cutsSoak{disk(build("disk", 1)), rand.New(rand.NewPCG(seed, 0)), 0, map[string]time.Duration{}}
	carriers, kernelSizes := map[int][]string{}, map[int]string{}
	for _, release := range []int{2, 3} {
		file := build("update", release)
		carriers[release] = carrier(t, map[string]string{"system": file})
		kernelSizes[release] = strings.Fields(tool(t, "grep", "-a", "-m1", "^part kernel ", file))[2]
	}

	inB, updates, counts := 3, 0, map[string]int{}
	for n := 0; ; n++ {
		next, release := s.entries(t)[0], 1
		if next.Slot == bootdisk.B {
			release = inB
		}
		var c cut
		switch {
		case next.Slot == bootdisk.A:
			inB = 5 - inB
			apply := s.reached["done"] - s.reached["download"]
			c = []cut{
				{"done", time.Second / 5}, {"download", apply}, {"switch", time.Second / 2}, {"download", apply},
				{"kernel", time.Second},
			}[updates%5]
			updates++
		case !next.Confirmed && next.Done == 0:
			c = cut{atStart, s.reached["script"]}
		default:
			c = []cut{{"rollback", time.Second}, {"done", time.Second / 5}}[s.random.IntN(2)]
		}
		script := fmt.Sprintf("echo at script; slot=%s release=%d acked=%d kernelSize=%s\n%s",
			next.Slot, release, s.acked, kernelSizes[inB], checkBoot)
		if n == cuts {
			s.boot(t, script).OK(t)
			break
		}
		t.Logf("cut %d of seed %d: %s runs release %d, and is cut at: %s", n+1, seed, next.Name(), release, c.moment)
		if s.runUntil(t, c, script+switchSlots, carriers[inB]) && s.entries(t)[0].Slot == next.Slot {
			t.Fatal("an acknowledged switch of slots is lost")
		}
		counts[c.moment]++
	}
	t.Logf("%d cuts: %v; %d values acknowledged", cuts, counts, s.acked)
}

// runUntil boots, kills QEMU, and reports whether the script had got to its end.
func (s *cutsSoak) runUntil(t *testing.T, c cut, script string, flags []string) (done bool) {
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
	qemu, started := must.Get(os.FindProcess(pid)), time.Now()

	var timer *time.Timer
	var ack int
	reached := map[string]time.Duration{}
	reach := func(moment string) {
		reached[moment] = time.Since(started)
		// The guest may miss a short moment, and the cut then follows the last.
		if timer == nil && (moment == c.moment || moment == "done") {
			timer = time.AfterFunc(time.Duration(s.random.Int64N(int64(c.window))), func() { _ = qemu.Kill() })
		}
	}
	reach(atStart)
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		fmt.Fprintln(&output, lines.Text())
		if moment, ok := strings.CutPrefix(lines.Text(), "at "); ok {
			reach(moment)
		} else if _, err := fmt.Sscanf(lines.Text(), "ack %d", &ack); err == nil {
			s.acked = max(s.acked, ack) // the last line may be cut short
		}
	}
	wasCut := timer != nil && !timer.Stop()
	_ = cmd.Wait() // the status tells
	const systemDown = 125
	log := rig.Read(t, console)
	damaged := strings.Contains(log, "is corrupted") || strings.Contains(log, "): error, fat_")
	if !wasCut || cmd.ProcessState.ExitCode() != systemDown || damaged {
		t.Fatalf("%v, with damage: %t\n%s%s%s", cmd.ProcessState, damaged, &output, &stderr, log)
	}
	if reached["download"] > 0 && reached["done"] > 0 {
		s.reached = reached
	}
	return reached["done"] > 0
}

// A boot can complete while a service crashes again and again. Only a critical one keeps the slot on trial.
func TestSoakConfirmation(t *testing.T) {
	if os.Getenv("SEINIT_SOAK") != "1" {
		t.Skip("make soak runs this")
	}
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
