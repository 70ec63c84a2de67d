// Package host tests what the host tool does with a system: boot it, reach it and make images of it.
package host

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

// A user has running systems of their own, apart from those of other tests.
type user struct{ runtime, temp string }

func newUser(t testing.TB) user { return user{t.TempDir(), oddFolder(t)} }

// oddFolder makes a folder whose name has characters that are special to QEMU's options, mount tables and shells.
func oddFolder(t testing.TB) string {
	dir := filepath.Join(t.TempDir(), "a b,c=é'$x")
	must.Do(t, os.Mkdir(dir, 0o755))
	return dir
}

func (u user) command(t testing.TB, args ...string) *exec.Cmd {
	cmd := rig.Command(t, args...)
	cmd.Env = append(os.Environ(), "XDG_RUNTIME_DIR="+u.runtime, "TMPDIR="+u.temp)
	return cmd
}

func (u user) seinit(t testing.TB, args ...string) rig.Result {
	t.Helper()
	return rig.Run(t, u.command(t, args...))
}

// running is a 'seinit boot' in the background.
type running struct {
	*exec.Cmd
	stderr string // a file
}

// boot returns once the system has completed its boot.
func (u user) boot(t testing.TB, name string, args ...string) running {
	t.Helper()
	r := running{
		u.command(t, append([]string{"boot", "--timeout", "10m", "--name", name}, args...)...),
		filepath.Join(t.TempDir(), "stderr"),
	}
	log, err := os.Create(r.stderr)
	must.Do(t, err)
	defer log.Close()
	r.Stderr = log
	must.Do(t, r.Start())
	t.Cleanup(func() {
		family := descendants(r.Process.Pid)
		_ = r.Process.Kill()
		_ = r.Wait()
		awaitEnd(t, family)
	})
	wait.Until(t, "the boot", func() bool {
		if !alive(r.Process.Pid) {
			t.Fatalf("seinit boot has ended:\n%s", rig.Read(t, r.stderr))
		}
		return u.seinit(t, "shell", "--name", name, "true").Status == 0
	})
	return r
}

// stop sends a signal, checks that no process is left, and returns the exit status.
func (r running) stop(t testing.TB, signal os.Signal) int {
	t.Helper()
	family := descendants(r.Process.Pid)
	if len(family) == 0 {
		t.Fatal("seinit has no child process")
	}
	must.Do(t, r.Process.Signal(signal))
	_ = r.Wait()
	awaitEnd(t, family)
	return r.ProcessState.ExitCode()
}

func descendants(pid int) []int {
	var all []int
	lists, _ := filepath.Glob("/proc/" + strconv.Itoa(pid) + "/task/*/children")
	for _, list := range lists {
		text, _ := os.ReadFile(list)
		for word := range strings.FieldsSeq(string(text)) {
			child, _ := strconv.Atoi(word)
			all = append(append(all, child), descendants(child)...)
		}
	}
	return all
}

func alive(pid int) bool {
	status, err := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/status")
	return err == nil && !strings.Contains(string(status), "State:\tZ")
}

func awaitEnd(t testing.TB, pids []int) {
	t.Helper()
	for _, pid := range pids {
		wait.Until(t, "the end of process "+strconv.Itoa(pid), func() bool { return !alive(pid) })
	}
}

// refused checks a failure's status and message.
func refused(t testing.TB, r rig.Result, status int, parts ...string) {
	t.Helper()
	if r.Status != status || strings.Contains(r.Stderr, "goroutine ") {
		t.Errorf("exit status %d, want %d\n%s", r.Status, status, r)
	}
	rig.Contains(t, r.Stderr, parts...)
}

// cached returns the path of "kernel", "modules", "busybox" or "shell".
func cached(t testing.TB, arch, name string) string {
	t.Helper()
	_, rest, found := strings.Cut(rig.Seinit(t, "fetch", "--arch", arch).OK(t).Stdout, name+"\t")
	if !found {
		t.Fatalf("seinit fetch does not name the %s", name)
	}
	path, _, _ := strings.Cut(rest, "\n")
	return path
}

// stricterPolicy returns the default policy, except that the shell may set no property.
func stricterPolicy(t testing.TB) string {
	system := rig.System(t, nil)
	rig.Replace(t, filepath.Join(system, "sepolicy", "unconfined.te"),
		"allow unconfineddomain property_type:property_service set;",
		"allow {unconfineddomain -shell} property_type:property_service set;")
	return filepath.Join(rig.Policy(t, system), "sepolicy")
}

// systemTool runs a program that may be in an sbin folder.
func systemTool(t testing.TB, name string, args ...string) rig.Result {
	t.Helper()
	return rig.Run(t, exec.Command(toolPath(t, name), args...))
}

func toolPath(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		path, err = exec.LookPath("/sbin/" + name)
	}
	must.Do(t, err)
	return path
}
