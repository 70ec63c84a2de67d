package policy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/sys/bounded"
)

// tool is a program from the host, with the most that it may use.
type tool struct {
	name       string // also that of its Debian package
	cpuSeconds uint64
	memoryMiB  uint64
}

// A macro that calls itself makes m4 loop or grow for ever.
var (
	m4          = tool{"m4", 10, 256}
	checkpolicy = tool{"checkpolicy", 600, 4096}
	secilc      = tool{"secilc", 600, 4096}
)

// maxOutput bounds what a tool may print. Android's policy.conf has under 3 MiB.
const maxOutput = 128 << 20

var errLimit = errors.New("reached its limit")

// refusal is a tool's own verdict on its input, as opposed to a failure to run it.
type refusal struct {
	tool     string
	messages string
}

func (r refusal) Error() string { return r.tool + " failed:\n" + strings.TrimSpace(r.messages) }

// run runs the tool in dir. The output is returned even with an error.
func (t tool) run(ctx context.Context, dir string, args ...string) (stdout, stderr string, err error) {
	out, messages := bounded.Buffer{Limit: maxOutput}, bounded.Buffer{Limit: maxOutput}
	cmd := exec.CommandContext(ctx, t.name, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &out, &messages
	// M4PATH, POSIXLY_CORRECT and the locale would change the result or the messages.
	cmd.Env = []string{"LC_ALL=C", "LD_LIBRARY_PATH=" + os.Getenv("LD_LIBRARY_PATH")}
	if err := cmd.Start(); errors.Is(err, exec.ErrNotFound) {
		return "", "", fmt.Errorf("%[1]s is not installed; on Debian or Ubuntu: apt-get install %[1]s", t.name)
	} else if err != nil {
		return "", "", err
	}
	// These fail only if the tool has ended or its limits are lower already.
	_ = unix.Prlimit(cmd.Process.Pid, unix.RLIMIT_CPU, &unix.Rlimit{Cur: t.cpuSeconds, Max: t.cpuSeconds + 1}, nil)
	memory := t.memoryMiB << 20
	_ = unix.Prlimit(cmd.Process.Pid, unix.RLIMIT_DATA, &unix.Rlimit{Cur: memory, Max: memory}, nil)
	err = cmd.Wait()
	stdout, stderr = string(out.Bytes()), string(messages.Bytes())
	switch {
	case err == nil:
	case ctx.Err() != nil:
		err = ctx.Err()
	case out.Overflowed || messages.Overflowed:
		err = fmt.Errorf("%s %w of %d MiB of output", t.name, errLimit, maxOutput>>20)
	case cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() == syscall.SIGXCPU:
		err = fmt.Errorf("%s %w of %d s of processor time", t.name, errLimit, t.cpuSeconds)
	case strings.HasSuffix(stderr, "memory exhausted\n"):
		err = fmt.Errorf("%s %w of %d MiB of memory", t.name, errLimit, t.memoryMiB)
	case cmd.ProcessState.Exited():
		err = refusal{t.name, stderr}
	default:
		err = fmt.Errorf("%s: %w", t.name, err)
	}
	return stdout, stderr, err
}
