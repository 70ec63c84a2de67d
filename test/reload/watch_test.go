package reload_test

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/bigpolicy"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

// watched is a system that runs under --watch.
type watched struct {
	t       testing.TB
	dir     string
	runtime string
	said    *bufio.Scanner
}

func watch(t testing.TB, args ...string) *watched {
	t.Helper()
	return watchTree(t, rig.System(t, nil), args...)
}

func watchTree(t testing.TB, dir string, args ...string) *watched {
	t.Helper()
	w := &watched{t: t, dir: dir, runtime: t.TempDir()}
	cmd := w.seinit(append([]string{"boot", w.dir, "--watch", "--timeout", "5m"}, args...)...)
	stderr, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_, _ = io.Copy(io.Discard, stderr)
		_ = cmd.Wait()
	})
	w.said = bufio.NewScanner(stderr)
	w.await("seinit: watching")
	return w
}

func (w *watched) seinit(args ...string) *exec.Cmd {
	cmd := rig.Command(w.t, args...)
	cmd.Env = append(os.Environ(), "XDG_RUNTIME_DIR="+w.runtime)
	return cmd
}

func (w *watched) shell(command string) rig.Result {
	w.t.Helper()
	return rig.Run(w.t, w.seinit("shell", command))
}

func (w *watched) save(name, text string) { rig.Write(w.t, filepath.Join(w.dir, name), text) }

// await reads up to the line that holds text, and returns all that it read.
func (w *watched) await(text string) (read string) {
	w.t.Helper()
	for w.said.Scan() {
		read += w.said.Text() + "\n"
		if strings.Contains(w.said.Text(), text) {
			return read
		}
	}
	w.t.Fatalf("the system ended before seinit said %q:\n%s", text, read)
	return ""
}

const (
	mayNotSet = "type probe, domain;\nuse_shell_tools(probe)\nallow probe system_file:file entrypoint;\n" +
		"unix_socket_connect(probe, property, init)\n"
	maySet    = mayNotSet + "set_prop(probe, shell_prop)\n"
	probeSets = "runcon u:r:probe:s0 setprop debug.a 1"
)

func TestWatchReloadsThePolicyAndExplainsDenials(t *testing.T) {
	t.Parallel()
	w := watch(t, "--accel", "tcg")
	w.save("sepolicy/probe.te", mayNotSet)
	w.await("reloaded the policy")
	if r := w.shell(probeSets); r.Status != 1 {
		t.Fatalf("the set was not refused:\n%s", r)
	}
	w.await("shell_prop")

	w.save("sepolicy/probe.te", maySet+"allow probe nosuch:file read;\n")
	rig.Contains(t, w.await("nothing was changed"), "probe.te:6: error:", "nosuch")
	w.save("sepolicy/probe.te", maySet)
	w.await("reloaded the policy")
	w.shell(probeSets+"; getprop selinux.policy.generation").Want(t, "3")

	// The host has nothing against this one, but init has.
	rig.Replace(t, filepath.Join(w.dir, "sepolicy", "init.te"), "{ load_policy read_policy", "{ read_policy")
	rig.Contains(t, w.await("the old files stay"), "init would lose the right to load the next policy")
	w.shell("setprop selinux.reload_policy 1 && "+probeSets).Want(t, "")

	w.shell("cp /seapp_contexts /data/security/current").Want(t, "")
	rig.Replace(t, filepath.Join(w.dir, "sepolicy", "init.te"), "{ read_policy", "{ load_policy read_policy")
	w.save("sepolicy/probe.te", mayNotSet)
	rig.Contains(t, w.await("warning:"), "hidden by /data/security/current/seapp_contexts; remove that")
	w.save("sepolicy/probe.te", maySet)
	rig.Contains(t, w.await("warning:"), "seapp_contexts belongs to another image's policy", "and is passed over")
}

func TestWatchFollowsAnOverlay(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	rig.Seinit(t, "new", "--overlay", dir).OK(t)
	rig.Append(t, dir, map[string]string{"opt/key": "old\n", "fs_config": "/opt log log 0750\n/opt/key log log 0400\n"})
	w := watchTree(t, dir, "--container")

	w.save("sepolicy/file.te", "type mine_file, file_type;\n")
	w.await("reloaded the policy")
	w.save("opt/key", "new\n")
	w.await("updated /opt/key")
	w.shell("stat -c '%a %U' /opt /opt/key").Want(t, "750 log\n400 log")
	w.save("accounts", "user web 200\n")
	w.await("/system/etc/passwd")
	w.shell("id -u web").Want(t, "200")

	w.save("default.prop", "ro.product.name=mine\n")
	w.await("updated /default.prop")
	if err := os.Remove(filepath.Join(dir, "default.prop")); err != nil {
		t.Fatal(err)
	}
	w.await("updated /default.prop")
	w.shell("grep ro.product.name /default.prop").Want(t, "ro.product.name=seinit")

	w.save("fs_config", "")
	w.await("the change to fs_config takes full effect only")
}

func TestWatchReloadsRcFiles(t *testing.T) {
	t.Parallel()
	w := watch(t, "--container")
	const rc = "system/etc/init/new.rc"
	w.save("opt/new folder/note", "hello\n")
	w.await("updated /opt/new folder/note")
	w.save(rc, "on property:a=1\n    setprop b 1\n")
	w.await("reloaded /" + rc)
	w.shell("setprop a 1; getprop --wait b 1 >/dev/null; cat /opt/*/note").Want(t, "hello")

	w.save(rc, "on property:a=2\n    setporp b 2\n")
	rig.Contains(t, w.await("nothing was changed"), "new.rc:2: error:")
	w.shell("tail -n 1 /"+rc).Want(t, "setprop b 1")

	if err := os.Remove(filepath.Join(w.dir, rc)); err != nil {
		t.Fatal(err)
	}
	w.await("reloaded /" + rc)
	w.shell("test ! -e /"+rc).Want(t, "")
}

// flipping returns a function that times the way from saving a rule, or taking it out, to the kernel's new verdict.
func (w *watched) flipping() func() time.Duration {
	allowed := false
	return func() time.Duration {
		allowed = !allowed
		start := time.Now()
		w.save("sepolicy/probe.te", map[bool]string{false: mayNotSet, true: maySet}[allowed])
		w.await("reloaded the policy")
		took := time.Since(start)
		if r := w.shell(probeSets); (r.Status == 0) != allowed {
			w.t.Fatalf("the verdict has not changed:\n%s", r)
		}
		return took
	}
}

func BenchmarkWatchOfALargePolicy(b *testing.B) {
	dir := rig.System(b, nil)
	source := filepath.Join(dir, "sepolicy")
	bigpolicy.Grow(b, source, 1)
	stock := rig.StockBuild(b, source)
	ours, theirs := ratio.Alternate(3, watchTree(b, dir, "--accel", "tcg").flipping(), stock)
	ratio.Report(b, ratio.Result{
		Work: "From saving a `.te` file to the new verdict, in a policy of Android's size", Peer: rig.StockTools,
		Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 0.2,
	})
}

func BenchmarkWatch(b *testing.B) {
	w := watch(b, "--accel", "tcg")
	ours, theirs := ratio.Alternate(5, w.flipping(), func() time.Duration {
		cmd := rig.Command(b, "boot", w.dir, "--accel", "tcg", "--script", rig.File(b, "script", ":"))
		start := time.Now()
		rig.Run(b, cmd).OK(b)
		return time.Since(start)
	})
	ratio.Report(b, ratio.Result{
		Work: "From saving a `.te` file to the new verdict, under `--watch`", Peer: "a cold `seinit boot --script`",
		Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 0.25,
	})
}
