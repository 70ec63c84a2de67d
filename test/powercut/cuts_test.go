package powercut_test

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

	"github.com/seinit/seinit/test/internal/rig"
)

// A workload is a stream of numbered operations, each of which promises to be durable once it has succeeded.
type workload struct {
	name string // one word
	// step is shell code that does operation $n, counting from 1. After a cut, it repeats
	// the operation whose acknowledgement the test did not receive.
	step string
	// check is shell code for the next boot. It fails unless operations 1 to $acked, which may be 0, all
	// took effect. Later ones may have too.
	check string
}

// powerCuts runs the workloads side by side in a guest, kills QEMU at a random moment, and boots
// the same disk again to check them; and so on, for the given number of cuts. The args go to 'seinit boot'.
func powerCuts(t *testing.T, cuts int, workloads []workload, args ...string) {
	t.Helper()
	args = append([]string{"--data", filepath.Join(t.TempDir(), "data.img")}, args...)
	acked := map[string]int{}
	for _, w := range workloads {
		acked[w.name] = 0
	}
	seed, err := strconv.ParseUint(cmp.Or(os.Getenv("RAPID_SEED"), "1"), 10, 64)
	if err != nil {
		t.Fatalf("RAPID_SEED: %v", err)
	}
	random := rand.New(rand.NewPCG(seed, 0))
	checks := func() string {
		script := "exec 2>&1\n"
		for _, w := range workloads {
			script += fmt.Sprintf("(set -e; acked=%d\n%s\n)\n", acked[w.name], w.check)
			script += fmt.Sprintf("[ $? = 0 ] || { echo 'the check of %s failed'; exit 1; }\n", w.name)
		}
		return script
	}
	for cut := 1; cut <= cuts; cut++ {
		script := checks()
		for _, w := range workloads {
			script += fmt.Sprintf("(set -e; n=%d; while :; do\n%s\necho \"ack %s $n\"; n=$((n + 1)); done; ) &\n"+
				"pids=\"$pids $!\"\n", acked[w.name]+1, w.step, w.name)
		}
		// A workload ends only by failing.
		script += "while kill -0 $pids; do sleep 1; done; exit 1\n"
		delay := time.Duration(random.Int64N(int64(2 * time.Second)))
		t.Logf("cut %d of seed %d comes after %v", cut, seed, delay)
		if r, ok := runUntilCut(t, script, args, delay, acked); !ok {
			t.Fatalf("the system ended by itself before cut %d, with status %d\n%s", cut, r.Status, r)
		}
	}
	rig.Guest(t, checks(), args...).OK(t)
	t.Logf("%d cuts; acknowledged operations: %v", cuts, acked)
}

// runUntilCut cuts the power when the delay has passed since every workload in acked first acknowledged a step.
func runUntilCut(t *testing.T, script string, args []string, delay time.Duration, acked map[string]int) (
	r rig.Result, wasCut bool,
) {
	t.Helper()
	dir := t.TempDir()
	pidFile, console := filepath.Join(dir, "pid"), filepath.Join(dir, "console")
	cmd := rig.Command(t, append([]string{"boot", "--accel", "tcg", "--timeout", "10m", "--console-log", console,
		"--script", rig.File(t, "script", script), "--qemu-arg=-pidfile", "--qemu-arg=" + pidFile}, args...)...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}

	var cut *time.Timer
	going := map[string]bool{}
	for lines := bufio.NewScanner(stdout); lines.Scan(); {
		var name string
		var n int
		if _, err := fmt.Sscanf(lines.Text(), "ack %s %d", &name, &n); err != nil {
			r.Stdout += lines.Text() + "\n"
			continue
		}
		// The last line may be cut short, and then reads as a smaller number.
		acked[name], going[name] = max(acked[name], n), true
		if cut == nil && len(going) == len(acked) {
			pid, err := strconv.Atoi(strings.TrimSpace(rig.Read(t, pidFile)))
			if err != nil || pid <= 1 {
				t.Fatalf("QEMU's pid is %d: %v", pid, err)
			}
			qemu, _ := os.FindProcess(pid) // it cannot fail on Linux, and holds on to this very process
			cut = time.AfterFunc(delay, func() { _ = qemu.Kill() })
		}
	}
	wasCut = cut != nil && !cut.Stop()
	_ = cmd.Wait() // the status tells
	r.Status, r.Stderr, r.Console = cmd.ProcessState.ExitCode(), stderr.String(), rig.Read(t, console)
	const systemDown = 125
	return r, wasCut && r.Status == systemDown
}
