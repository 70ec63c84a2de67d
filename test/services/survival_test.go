package services

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestSignalsOrphansFloodsAndFullDescriptorTable(t *testing.T) {
	t.Parallel()
	var execs strings.Builder
	for i := 1; i <= 100; i++ {
		fmt.Fprintf(&execs, "    exec -- /bin/sh -c \"exit %d\"\n", i)
	}
	r := steps{{
		name:   "every signal",
		script: "probe signals; field adbd restarts",
		want:   "0",
	}, {
		// One with its default action kills PID 1 if it comes while the first thread is in a handler.
		name:   "every real-time signal is caught",
		script: `sed -n 's/^SigCgt:.\(........\)[89a-f].*/\1/p' /proc/1/status`,
		want:   "ffffffff",
	}, {
		name: "orphans and a flood of output",
		rc: "service flood /bin/yes\n disabled\n stdio_to_kmsg\n" +
			"on property:t.execs=go\n" + execs.String() + "    setprop t.execs done",
		script: `
start flood; probe orphans 10000; setprop t.execs go; probe orphans 500; is t.execs done
await '! grep -qs "^State:.Z" /proc/[0-9]*/status'
initctl log flood | head -n 1; stop flood`,
		want: "y",
	}, {
		name: "no descriptor is left",
		rc: `
service s /bin/sleep 1000
    disabled
service first /bin/sleep 1000
    oneshot
on property:init.svc.first=stopped
    start s`,
		script: `
pid=$(pid_of first); probe nofile 3; kill $pid; state s restarting; probe nofile 1000
state s running; events s | uniq | tail -n 2`,
		want: "cannot start: make a pipe for its output: too many open files\nstarted with pid N",
	}}.inContainer(t)
	for i := 1; i <= 100; i++ {
		if !strings.Contains(r.Console, fmt.Sprintf(") exited with status %d\n", i)) {
			t.Fatalf("the status of exec %d was lost", i)
		}
	}
}

func TestIdleInitDoesNotPoll(t *testing.T) {
	t.Parallel()
	// A busy machine can only add switches, so one quiet spell is proof.
	container(t, `
switches() { grep -h ctxt_switches /proc/1/task/*/status; }
for try in $(seq 10); do before=$(switches); sleep 3; test "$before" = "$(switches)" && echo quiet && break; done`,
		system(t, "service s /bin/sleep 1000")).Want(t, "quiet")
}

// faultyInit builds init with testdata/fault.go, which makes it fail when /dev/fault says how.
func faultyInit(t *testing.T, arch string) []string {
	checkout, dir := corpus.Checkout(t), t.TempDir()
	source := filepath.Join(checkout, "test/services/testdata/fault.go")
	overlay, err := json.Marshal(map[string]any{"Replace": map[string]string{
		filepath.Join(checkout, "init/internal/supervisor/fault.go"): source,
	}})
	if err != nil {
		t.Fatal(err)
	}
	build := exec.Command("go", "build", "-trimpath", "-ldflags=-s -w",
		"-overlay", rig.File(t, "overlay", string(overlay)), "-o", dir, "./cmd/init")
	build.Dir, build.Env = checkout, append(os.Environ(), "CGO_ENABLED=0", "GOARCH="+arch, "GOARM=7")
	rig.Run(t, build).OK(t)
	return []string{"--arch", arch, "--add", filepath.Join(dir, "init") + ":/init"}
}

const faultRC = `
service s /bin/sh -c "trap 'echo ended >/data/s; exit' TERM; touch /dev/armed; sleep 1000 & wait"
service wide /bin/sh -c "id -u; id -G; exec sleep 1000"
    user 100033
    group 70000 70001
    rlimit nofile 77 88
`

const faultScript = "await 'test -e /dev/armed'; echo %s >/dev/fault; sleep 1000"

func TestPanicEndsInOrder(t *testing.T) {
	t.Parallel()
	init := faultyInit(t, "amd64")
	for fault, trace := range map[string]string{
		"guarded":   "init: panic: runtime error",
		"unguarded": "\npanic: runtime error",
		"fatal":     "fatal error: sync",
	} {
		t.Run(fault, func(t *testing.T) {
			data := t.TempDir()
			args := append(system(t, faultRC), append(init, "--data", data)...)
			r := container(t, fmt.Sprintf(faultScript, fault), args)
			rig.Contains(t, r.Console, trace, "fault.go", "rebooting: the container exits")
			rig.Contains(t, rig.Read(t, filepath.Join(data, "s")), "ended")
		})
	}
}

// TestEachProcessor covers the assembly: starting a process, a fault that was only sent, a real one, and the crash.
func TestEachProcessor(t *testing.T) {
	t.Parallel()
	for _, arch := range []string{"amd64", "arm64", "arm"} {
		t.Run(arch, func(t *testing.T) {
			t.Parallel()
			disk := filepath.Join(t.TempDir(), "data.img")
			r := guest(t, `
for signal in SEGV BUS ILL ABRT HUP QUIT TERM; do kill -$signal 1; done
await 'initctl log wide | grep -q 70001'; initctl log wide
awk '/open files/ {print $4, $5}' /proc/$(field wide pid)/limits
`+fmt.Sprintf(faultScript, "unguarded"), append(system(t, faultRC), append(faultyInit(t, arch), "--data", disk)...))
			rig.Contains(t, r.Stdout, "100033\n70000 70001\n77 88\n")
			rig.Contains(t, r.Console, "SIGTERM is ignored", "panic: runtime error", "init crashed",
				"init: rebooting", "reboot: Restarting system")
			lacks(t, r.Console, "Kernel panic", "scontext=u:r:init:s0")
			checkClean(t, disk)
		})
	}
}

// TestOldKernelAndCarelessRuntime has the probe start init with no clone3 or close_range,
// with signals ignored and blocked, and with a descriptor left open.
func TestOldKernelAndCarelessRuntime(t *testing.T) {
	t.Parallel()
	args := append(system(t, "service s /bin/sleep 1000"),
		"--add", rig.Program(t, "./test/services/probe")+":/init",
		"--add", filepath.Join(corpus.Checkout(t), "out/lib/seinit/amd64/init")+":/system/bin/init")
	const script = `
cd /proc/$(pid_of s); grep -E 'Sig(Blk|Ign)|Seccomp:' status | tr -d '\t'; ls fd | xargs; readlink /proc/1/fd/99
`
	const want = "SigBlk:0000000000000000\nSigIgn:0000000000000000\nSeccomp:2\n0 1 2\n/default.prop\n"
	container(t, script, args).Want(t, want)
	args = append(args, "--append", "androidboot.selinux=disabled")
	guest(t, script+"cat cgroup", args).Want(t, want+"0::/s.service")
}
