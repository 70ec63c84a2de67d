package host

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

func onTerminal(t *testing.T, cmd *exec.Cmd) *os.File {
	t.Helper()
	terminal, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 31, Cols: 117})
	must.Do(t, err)
	t.Cleanup(func() { terminal.Close() })
	return terminal
}

// useTerminal checks size, resizing, Ctrl-C and the exit status of an interactive shell.
func useTerminal(t *testing.T, u user, name string) {
	t.Helper()
	cmd := u.command(t, "shell", "--name", name)
	terminal := onTerminal(t, cmd)
	rig.Expect(t, terminal, "# ")
	fmt.Fprint(terminal, "stty size\r")
	rig.Expect(t, terminal, "31 117\r\n")
	must.Do(t, pty.Setsize(terminal, &pty.Winsize{Rows: 40, Cols: 90}))
	fmt.Fprint(terminal, `sh -c 'until stty size | grep "4. 9"; do sleep 0.1; done; exec cat'`+"\r")
	rig.Expect(t, terminal, "40 90\r\n")
	// Wait for cat. mksh only notes a SIGINT when it arrives, and forgets the note if it reaches exec first.
	fmt.Fprint(terminal, "ping\r")
	rig.Expect(t, terminal, "ping\r\nping\r\n")
	fmt.Fprint(terminal, "\x03")
	rig.Expect(t, terminal, "# ")
	fmt.Fprint(terminal, "exit $(($? - 100))\r")
	_ = cmd.Wait()
	if cmd.ProcessState.ExitCode() != 30 {
		t.Errorf("exit status %d, want that of SIGINT less 100", cmd.ProcessState.ExitCode())
	}
}

func TestShell(t *testing.T) {
	t.Parallel()
	u := newUser(t)
	refused(t, u.seinit(t, "shell", "true"), 1, "no system is running")
	refused(t, u.seinit(t, "push", ".", "/x"), 1, "no system is running")
	u.boot(t, "c", "--container")
	t.Run("only its user can reach the socket", func(t *testing.T) {
		for path, want := range map[string]fs.FileMode{"seinit": 0o700, "seinit/c.sock": 0o600} {
			if info, err := os.Stat(filepath.Join(u.runtime, path)); err != nil || info.Mode().Perm() != want {
				t.Errorf("%s: %v, %v; want mode %o", path, info, err, want)
			}
		}
	})
	t.Run("a terminal", func(t *testing.T) { useTerminal(t, u, "c") })
	t.Run("output and status", func(t *testing.T) {
		want := rig.Result{Stdout: "out\n", Stderr: "err\n", Status: 7}
		if r := u.seinit(t, "shell", "echo out; echo err >&2; sleep 600 & exit 7"); r != want {
			t.Errorf("status %d\n%s", r.Status, r)
		}
	})
	t.Run("arguments arrive as they are", func(t *testing.T) {
		u.seinit(t, "shell", "printf", "[%s]", "a b", "$HOME", "it's", "-x").Want(t, "[a b][$HOME][it's][-x]")
	})
	t.Run("binary input", func(t *testing.T) {
		noise := make([]byte, 5<<20)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
		cat := u.command(t, "shell", "cat")
		cat.Stdin = strings.NewReader(string(noise))
		if got := rig.Run(t, cat).OK(t).Stdout; got != string(noise) {
			t.Errorf("%d bytes came back changed, of %d", len(got), len(noise))
		}
	})
	t.Run("a command does not outlive its client", func(t *testing.T) {
		client := u.command(t, "shell", "echo ready; exec tail -f /dev/null")
		out, err := client.StdoutPipe()
		must.Do(t, err)
		must.Do(t, client.Start())
		rig.Expect(t, out, "ready")
		wait.Until(t, "the command", func() bool { return u.seinit(t, "shell", "pidof tail").Status == 0 })
		must.Do(t, client.Process.Kill())
		_ = client.Wait()
		wait.Until(t, "the hang-up", func() bool { return u.seinit(t, "shell", "! pidof tail").Status == 0 })
	})
}

func TestPush(t *testing.T) {
	t.Parallel()
	u, source := newUser(t), oddFolder(t)
	u.boot(t, "c", "--container")
	rig.Write(t, filepath.Join(source, "bin/run me"), "#!/bin/sh\necho ran\n")
	must.Do(t, os.Symlink("bin/run me", filepath.Join(source, "link")))
	t.Run("folders, links and modes", func(t *testing.T) {
		u.seinit(t, "push", source, "/data/new/it's").OK(t)
		u.seinit(t, "push", rig.File(t, "plain", "old"), "/data/new").OK(t)
		u.seinit(t, "shell", `cd /data/new; "it's/link"; stat -c '%a %u %n' plain */bin/*`).Want(t,
			"ran\n644 0 plain\n755 0 it's/bin/run me")
	})
	t.Run("refusals", func(t *testing.T) {
		refused(t, u.seinit(t, "push", filepath.Join(source, "absent"), "/data"), 1, "absent: no such file")
		refused(t, u.seinit(t, "push", source, "/data/new/plain"), 1, "/data/new/plain: not a directory")
		refused(t, u.seinit(t, "push", rig.File(t, "f", ""), "/dev/null"), 1, "/dev/null: it exists and is not a file")
		refused(t, u.seinit(t, "push", source, "data"), 2, "must start with /")
	})

	huge := rig.File(t, "huge", "")
	must.Do(t, os.Truncate(huge, 1<<40))
	t.Run("a full disk keeps the old file", func(t *testing.T) {
		u.seinit(t, "shell", "mount -t tmpfs -o size=1m tmpfs /mnt && echo -n old >/mnt/f").OK(t)
		refused(t, u.seinit(t, "push", huge, "/mnt/f"), 1, "/mnt/f: no space left")
		u.seinit(t, "shell", "ls -A /mnt; cat /mnt/f").Want(t, "f\nold")
	})
	t.Run("a push that is killed keeps the old file", func(t *testing.T) {
		push := u.command(t, "push", huge, "/data/new/plain")
		must.Do(t, push.Start())
		receiving := func() bool {
			return u.seinit(t, "shell", "ls -l /proc/[0-9]*/fd 2>&1 | grep -q /data/new/").Status == 0
		}
		wait.Until(t, "the push to begin", receiving)
		must.Do(t, push.Process.Kill())
		_ = push.Wait()
		wait.Until(t, "the push to be dropped", func() bool { return !receiving() })
		u.seinit(t, "shell", "ls -A /data/new; cat /data/new/plain").Want(t, "it's\nplain\nold")
	})
}

func TestTheTerminalBecomesAShell(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]int{"exit 3\r": 3, "reboot -p; sleep 600\r": 0, "\x1d": 130} {
		cmd := newUser(t).command(t, "boot", "--container", "--timeout", "5m")
		terminal := onTerminal(t, cmd)
		rig.Expect(t, terminal, "# ")
		fmt.Fprint(terminal, keys)
		_ = cmd.Wait()
		if cmd.ProcessState.ExitCode() != want {
			t.Errorf("after %q the exit status is %d, want %d", keys, cmd.ProcessState.ExitCode(), want)
		}
	}
}
