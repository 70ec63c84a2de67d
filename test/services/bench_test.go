package services

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// figures reads lines of a name and a number.
func figures(t testing.TB, r rig.Result) map[string][]float64 {
	found := map[string][]float64{}
	for line := range strings.Lines(r.OK(t).Stdout) {
		name, word, _ := strings.Cut(strings.TrimSpace(line), " ")
		n, err := strconv.ParseFloat(word, 64)
		if err != nil {
			t.Fatal(r)
		}
		found[name] = append(found[name], n)
	}
	return found
}

func median(samples []float64) float64 { return slices.Sorted(slices.Values(samples))[len(samples)/2] }

// startRounds times each supervisor from the command that makes it read 200 definitions until all 200 have run.
// The scan folders' run files are the program itself, so that no peer pays for a shell.
const startRounds = `
umask 022; mkfifo /dev/up; mkdir /dev/rc; exec 3<>/dev/up
gone() { await '! pidof up run >/dev/null'; }
for i in $(seq 200); do echo "service s$i /system/bin/up"; done >/dev/all.rc
for i in $(seq 200); do echo /dev/scan/s$i; done | xargs mkdir -p
for dir in /dev/scan/*; do ln -s /system/bin/up $dir/run; done
for round in $(seq 9); do
	cp /dev/all.rc /dev/rc; echo seinit $(probe race 200 /bin/initctl reload 2>/dev/null)
	rm /dev/rc/all.rc; initctl reload >/dev/null; gone
	for peer in 's6-svscan -c 500' runsvdir; do
		rm -rf /dev/run; cp -a /dev/scan /dev/run
		echo ${peer%% *} $(PATH=/usr/bin /bin/probe race 200 /usr/bin/$peer /dev/run)
		killall -q -9 s6-svscan runsvdir; killall -q -9 s6-supervise runsv; killall -q -9 run; gone
	done
done`

func BenchmarkStart200Services(b *testing.B) {
	up := filepath.Join(b.TempDir(), "up")
	rig.Run(b, exec.Command("gcc", "-O2", "-static", "-s", "-o", up, "testdata/up.c")).OK(b)
	args := append(withProbe(b, system(b, "import /dev/rc")), "--add", up+":/system/bin/up")
	peers := []string{"/usr/bin/s6-svscan", "/usr/bin/s6-supervise", "/usr/bin/runsvdir", "/usr/bin/runsv"}
	args = append(args, rig.AddPrograms(b, peers...)...)
	times := figures(b, container(b, startRounds, args))
	peer, theirs := "s6", median(times["s6-svscan"])
	if runit := median(times["runsvdir"]); runit < theirs {
		peer, theirs = "runit", runit
	}
	ratio.Report(b, ratio.Result{
		Work: "Starting 200 services, in a container", Peer: peer + ", the faster of s6 and runit",
		Unit: "ns", Ours: median(times["seinit"]), Theirs: theirs, AtMost: 1,
	})
}

// crashRounds times crashes on an idle system and under a flood in turn. The serial console is slow, and is kept out.
const crashRounds = `
dmesg -n 1
for round in $(seq 7); do
	probe crashes idle s 9
	setprop t.n ''; probe sets t.n 1000000000 & await 'test "$(getprop t.n)"'
	probe crashes flooded s 9
	kill $! || exit 1; wait
done`

func BenchmarkReapUnderAFlood(b *testing.B) {
	args := withProbe(b, system(b, "service s /bin/sleep 1000\n oneshot\n disabled\n seclabel u:r:two:s0"))
	times := figures(b, guest(b, crashRounds, append(args, "--cpus", "1", withTestDomains(b))))
	ratio.Report(b, ratio.Result{
		Work: "Reaping and announcing a crash under a flood of sets, on one processor", Peer: "an idle system",
		Unit: "ns", Ours: median(times["flooded"]), Theirs: median(times["idle"]), AtMost: 2,
	})
}

// churn returns PID 1's resident KiB and descriptors with 100 services: at first, and after each round of
// sets and restarts.
func churn(t testing.TB, rounds, sets, restarts int) map[string][]float64 {
	rc := "on property:t.n=*\n    setprop t.copy ${t.n}\n"
	for i := range 100 {
		rc += fmt.Sprintf("service s%d /bin/sh -c \"echo started; exec sleep 1000\"\n", i)
	}
	script := fmt.Sprintf(`
look() { sleep 0.3; awk '/VmRSS/ {print "rss", $2}' /proc/1/status; echo descriptors $(ls /proc/1/fd | wc -l); }
sleep 2; look # init tunes its collector two seconds after the boot
for round in $(seq %d); do probe sets t.n %d; probe restarts s7 %d; look; done`, rounds, sets, restarts)
	return figures(t, container(t, script, withProbe(t, system(t, rc))))
}

func TestRestartsLeakNoDescriptor(t *testing.T) {
	t.Parallel()
	if counts := churn(t, 1, 100, 100)["descriptors"]; counts[1] > counts[0]+5 {
		t.Errorf("descriptors before and after 100 restarts: %v", counts)
	}
}

func BenchmarkMemory(b *testing.B) {
	const kibPerMB = 1e6 / 1024
	rss := churn(b, 11, 10_000, 100)["rss"]
	b.Logf("KiB: %v", rss)
	ratio.Report(b, ratio.Result{
		Work: "PID 1's resident memory with 100 services, at its highest", Peer: "the budget",
		Unit: "MB", Ours: slices.Max(rss) / kibPerMB, Theirs: 12, AtMost: 1,
	})
	// The first round brings the heap to the size at which it is collected.
	ratio.Report(b, ratio.Result{
		Work: "The same after 100,000 more sets and 1,000 restarts", Peer: "before them",
		Unit: "MB", Ours: rss[len(rss)-1] / kibPerMB, Theirs: rss[1] / kibPerMB, AtMost: 1.1,
	})
}
