package adb_test

import (
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestCommands(t *testing.T) {
	t.Parallel()
	a := rig.NewADB(t)
	d := a.Boot(t, "--container", rig.System(t, map[string]string{
		"system/build.prop": "ro.logd.enable=1\nro.product.model=a;features=\n",
	}))
	t.Run("devices", func(t *testing.T) {
		rig.Contains(t, a.Run(t, "devices", "-l").OK(t).Stdout, d.Serial, " device product:seinit model:a_features_ ")
	})
	t.Run("only this machine can connect", func(t *testing.T) { wantLoopbackOnly(t, d) })
	t.Run("root", func(t *testing.T) { a.Run(t, "root").Want(t, "adbd is already running as root") })
	t.Run("stderr and the exit status", func(t *testing.T) {
		r := a.Run(t, "shell", "echo out; echo err >&2; exit 7")
		if r.Stdout != "out\n" || r.Stderr != "err\n" || r.Status != 7 {
			t.Error(r)
		}
		if r := a.Run(t, "shell", "kill -9 $$"); r.Status != 137 {
			t.Error(r)
		}
	})
	t.Run("every byte passes both ways", func(t *testing.T) {
		path := randomFile(t, t.TempDir()+"/file", 3<<20)
		data := rig.Read(t, path)
		if rig.Run(t, withInput(a.Command(t, "shell", "cat"), data)).OK(t).Stdout != data {
			t.Error("shell changed the bytes")
		}
		// Adb returns without waiting for this command, which has the last packet still to read.
		rig.Run(t, withInput(a.Command(t, "exec-in", "cat >/dev/part && mv /dev/part /dev/whole"), data)).OK(t)
		wait.Until(t, "exec-in", func() bool { return a.Run(t, "shell", "test -f /dev/whole").Status == 0 })
		if a.Run(t, "exec-out", "cat", "/dev/whole").OK(t).Stdout != data {
			t.Error("exec-in or exec-out changed the bytes")
		}
	})
	t.Run("a shell without shell_v2", func(t *testing.T) { a.Run(t, "shell", "-x", "echo err >&2").Want(t, "err") })
	t.Run("a terminal", func(t *testing.T) { useTerminal(t, a) })
	t.Run("forward", func(t *testing.T) { forward(t, a) })
	t.Run("logcat", func(t *testing.T) {
		a.Run(t, "shell", "logger -t mine first; logger -t other second").OK(t)
		a.Run(t, "logcat", "-m", "1", "-v", "raw", "-e", "^second").Want(t, "second")
		cmd := a.Command(t, "logcat", "-d", "-v", "raw")
		cmd.Env = append(slices.Clone(cmd.Env), "ANDROID_LOG_TAGS=mine:V *:S")
		rig.Run(t, cmd).Want(t, "first")
	})
	t.Run("why needs a policy where none is in force", func(t *testing.T) {
		wantFailure(t, rig.Run(t, a.Seinit(t, "why")), "cannot read the running system's policy", "give --policy")
		wantFailure(t, rig.Run(t, a.Seinit(t, "why", "--name", "other")), "no system named other", "give --policy")
	})
	t.Run("the rest is refused by name", func(t *testing.T) {
		for _, line := range []string{
			"unroot", "remount", "disable-verity", "tcpip 5556", "usb", "jdwp", "reverse tcp:1 tcp:2", "reverse --list",
		} {
			words := strings.Fields(line)
			r := a.Run(t, words...)
			rig.Contains(t, r.Stdout+r.Stderr, fmt.Sprintf("%q is not supported", words[0]))
		}
		wantFailure(t, a.Run(t, "backup", "-f", t.TempDir()+"/backup", "-all"), "unable to connect for backup")
	})
	t.Run("an unknown key gets nothing", func(t *testing.T) {
		stranger := rig.NewADB(t)
		stranger.Run(t, "connect", d.Serial)
		wait.Until(t, "the refusal", func() bool {
			r := stranger.Run(t, "shell", "true")
			if r.Status == 0 {
				t.Fatal("the command ran")
			}
			return strings.Contains(r.Stderr, "unauthorized")
		})
	})
	const sleep = "echo $$; exec sleep 1000"
	for front, cmd := range map[string]func(testing.TB, ...string) *exec.Cmd{"adb": a.Command, "seinit": a.Seinit} {
		t.Run(front+" vanishes while the input is full", func(t *testing.T) {
			vanish(t, a, cmd(t, "shell", sleep))
		})
	}
	t.Run("exec-out vanishes", func(t *testing.T) { vanish(t, a, a.Command(t, "exec-out", sleep)) })
	t.Run("the port follows the properties", func(t *testing.T) {
		listening := func(ports string) func() bool {
			return func() bool {
				return a.Run(t, "shell", `netstat -ltn | grep -o ':[0-9]\+' | xargs`).OK(t).Stdout == ports+"\n"
			}
		}
		a.Run(t, "shell", "setprop persist.adb.tcp.port 6000; setprop service.adb.tcp.port -1").OK(t)
		wait.Until(t, "no port", listening(""))
		a.Run(t, "shell", "setprop service.adb.tcp.port ''").OK(t)
		wait.Until(t, "the other port", listening(":6000"))
	})
}

func TestCheckNamesABadKey(t *testing.T) {
	t.Parallel()
	r := rig.Seinit(t, "check", rig.System(t, map[string]string{"debug/adb_keys": "# ours\nssh-rsa AAAA\n"})).OK(t)
	rig.Contains(t, r.Stdout+r.Stderr, "debug/adb_keys:2: warning: this is not a key as in adbkey.pub")
}

func withInput(cmd *exec.Cmd, input string) *exec.Cmd {
	cmd.Stdin = strings.NewReader(input)
	return cmd
}

func useTerminal(t *testing.T, a *rig.ADB) {
	// Adbd waits only briefly for the first size, which a busy machine may send later.
	cmd := a.Command(t, "shell", "-t",
		`for size in "31 117" "40 90"; do until stty size | grep "$size"; do sleep 0.1; done; echo $TERM; done; sh`)
	cmd.Env = append(slices.Clone(cmd.Env), "TERM=vt220")
	terminal := must.Get(pty.StartWithSize(cmd, &pty.Winsize{Rows: 31, Cols: 117}))
	defer terminal.Close()
	rig.Expect(t, terminal, "31 117\r\nvt220\r\n")
	must.Do(t, pty.Setsize(terminal, &pty.Winsize{Rows: 40, Cols: 90}))
	rig.Expect(t, terminal, "# ")
	fmt.Fprint(terminal, "exit 30\r")
	if err := cmd.Wait(); cmd.ProcessState.ExitCode() != 30 {
		t.Errorf("got %v, want the status 30", err)
	}
}

func forward(t *testing.T, a *rig.ADB) {
	server := a.Command(t, "shell", "nc -l -p 7000 -e head -n 1")
	must.Do(t, server.Start())
	wait.Until(t, "the server", func() bool { return a.Run(t, "shell", "netstat -ltn | grep :7000").Status == 0 })
	port := strings.TrimSpace(a.Run(t, "forward", "tcp:0", "tcp:7000").OK(t).Stdout)
	conn := must.Get(net.Dial("tcp", "127.0.0.1:"+port))
	defer conn.Close()
	must.Do(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
	fmt.Fprintln(conn, "hello")
	if answer, err := io.ReadAll(conn); string(answer) != "hello\n" || err != nil {
		t.Errorf("got %q and %v", answer, err)
	}
	must.Do(t, server.Wait())
}

// vanish kills a client once its command has printed its pid, and waits for the end of that command.
func vanish(t *testing.T, a *rig.ADB, client *exec.Cmd) {
	stdin, toStdin, err := os.Pipe()
	must.Do(t, err)
	defer stdin.Close()
	defer toStdin.Close()
	client.Stdin = stdin
	stdout := must.Get(client.StdoutPipe())
	must.Do(t, client.Start())
	var pid int
	must.Get(fmt.Fscan(stdout, &pid))
	wait.Until(t, "the input to be full", func() bool {
		must.Do(t, toStdin.SetWriteDeadline(time.Now().Add(300*time.Millisecond)))
		n, _ := toStdin.Write(make([]byte, 4<<20))
		return n == 0
	})
	must.Do(t, client.Process.Kill())
	_ = client.Wait()
	isRunning := fmt.Sprint("kill -0 ", pid)
	wait.Until(t, "the end of the command", func() bool { return a.Run(t, "shell", isRunning).Status == 1 })
}
