// Package rig runs the built seinit command for tests: in QEMU, in a container, or by itself.
package rig

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	gocmp "github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// racePass is set by 'make race' and 'make repeat', to the folder of the target's programs.
const racePass = "SEINIT_TARGET_DIR"

// Result is what a command printed and how it ended.
type Result struct {
	Stdout, Stderr string
	Status         int
	Console        string // of a boot: the console, or in a container init's log
}

// Command prepares seinit with the given arguments. It is stopped when the test ends, or at a deadline.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	if os.Getenv(racePass) != "" && len(args) > 0 &&
		(args[0] == "image" || args[0] == "boot" && !slices.Contains(args, "--container")) {
		t.Skip("this pass covers only the container tier; the main pass has run this")
	}
	tool := filepath.Join(corpus.Checkout(t), "out", "bin", "seinit")
	if _, err := os.Stat(tool); err != nil {
		t.Fatalf("run make first: %v", err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), commandLimit(t))
	t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, tool, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(syscall.SIGTERM) }
	cmd.WaitDelay = 20 * time.Second
	return cmd
}

// Run runs a prepared command to its end.
func Run(t testing.TB, cmd *exec.Cmd) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	// A process left in the background must not keep the test waiting on the pipes.
	cmd.WaitDelay = cmp.Or(cmd.WaitDelay, wait.Limit)
	if err := cmd.Start(); err != nil {
		t.Fatalf("%s: %v", cmd, err)
	}
	deadline := time.AfterFunc(commandLimit(t), func() { _ = cmd.Process.Kill() })
	err := cmd.Wait()
	if !deadline.Stop() {
		t.Fatalf("%s did not end within %v\n--- stdout\n%s--- stderr\n%s", cmd, commandLimit(t), &stdout, &stderr)
	}
	if err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatalf("%s: %v", cmd, err)
	}
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Status: cmd.ProcessState.ExitCode()}
}

// Seinit runs seinit with the given arguments.
func Seinit(t testing.TB, args ...string) Result {
	t.Helper()
	return Run(t, Command(t, args...))
}

// Guest boots an emulated machine, runs script in its root shell and powers it off.
// The other arguments go to 'seinit boot'.
func Guest(t testing.TB, script string, args ...string) Result {
	t.Helper()
	return boot(t, script, append([]string{"--accel", "tcg"}, args...))
}

// Container is Guest for the quick tier: the real init, with no SELinux.
func Container(t testing.TB, script string, args ...string) Result {
	t.Helper()
	return boot(t, script, append([]string{"--container"}, args...))
}

func boot(t testing.TB, script string, args []string) Result {
	t.Helper()
	log := filepath.Join(t.TempDir(), "console")
	fixed := []string{"boot", "--timeout", "5m", "--console-log", log, "--script", File(t, "script", script)}
	r := Seinit(t, append(fixed, args...)...)
	console, _ := os.ReadFile(log) // absent if the boot was refused
	r.Console = string(console)
	if all := r.Console + r.Stdout + r.Stderr; strings.Contains(all, "WARNING: DATA RACE") {
		t.Errorf("the race detector fired:\n%s", all)
	}
	return r
}

// OK fails the test at once unless the status is 0.
func (r Result) OK(t testing.TB) Result {
	t.Helper()
	if r.Status != 0 {
		t.Fatalf("exit status %d\n%s", r.Status, r)
	}
	return r
}

// Want checks that the status is 0 and that stdout is exactly the given text, apart from space at its ends.
func (r Result) Want(t testing.TB, stdout string) {
	t.Helper()
	r.OK(t)
	if diff := gocmp.Diff(strings.TrimSpace(stdout), strings.TrimSpace(r.Stdout)); diff != "" {
		t.Errorf("stdout (-want +got):\n%s\n%s", diff, r)
	}
}

func (r Result) String() string {
	const shown = 4000
	console := r.Console[max(0, len(r.Console)-shown):]
	return "--- stdout\n" + r.Stdout + "--- stderr\n" + r.Stderr + "--- console\n" + console
}

// Contains checks that text holds each of the parts, in that order.
func Contains(t testing.TB, text string, parts ...string) {
	t.Helper()
	rest := text
	for _, part := range parts {
		var found bool
		_, rest, found = strings.Cut(rest, part)
		if !found {
			t.Errorf("%q is missing or out of order in:\n%s", part, text)
			return
		}
	}
}
