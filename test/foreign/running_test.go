package foreign_test

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

const (
	daemonRC = "service greeter /vendor/bin/greeter\n    disabled\n    oneshot\n"
	daemon   = "#!/system/bin/sh\nread word </vendor/etc/word && echo \"$word\"\n"
	daemonTE = `type greeter, domain;
type greeter_exec, file_type, exec_type;
type word_file, file_type;
init_daemon_domain(greeter)
use_shell_tools(greeter)
`
	mayRead = "allow greeter word_file:file r_file_perms;\n"
	// runDaemon prints the last line that the daemon has written.
	runDaemon = "start greeter; getprop --wait init.svc.greeter stopped >/dev/null; initctl log greeter | tail -n 1"
)

// The steps build on each other, since they share one running system.
func TestChangingThePolicyOfARunningSystem(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"vendor/etc/init/greeter.rc": daemonRC, "vendor/bin/greeter": daemon, "vendor/etc/word": "hello\n",
	})
	vendor, runtime := t.TempDir(), t.TempDir()
	const program = "/vendor/bin/greeter u:object_r:greeter_exec:s0\n"
	rig.Write(t, filepath.Join(vendor, "greeter.te"), daemonTE)
	rig.Write(t, filepath.Join(vendor, "file_contexts"), program)
	seinit := func(t *testing.T, args ...string) *exec.Cmd {
		cmd := rig.Command(t, args...)
		cmd.Env = append(os.Environ(), "XDG_RUNTIME_DIR="+runtime)
		return cmd
	}
	shell := func(t *testing.T, script string) rig.Result { return rig.Run(t, seinit(t, "shell", script)) }

	said := start(t, seinit(t, "boot", system, "--watch", "--accel", "tcg", "--timeout", "5m",
		"--policy", source(t), "--policy", vendor, "-D", userBuild))
	rig.Expect(t, said, "seinit: watching")

	t.Run("a daemon is held to its own domain", func(t *testing.T) {
		rig.Contains(t, shell(t, runDaemon).Stdout, "Permission denied")
		rig.Expect(t, said, "greeter vendor_file:file")
	})
	t.Run("a saved file_contexts relabels the image", func(t *testing.T) {
		rig.Write(t, filepath.Join(vendor, "file_contexts"), program+"/vendor/etc/word u:object_r:word_file:s0\n")
		rig.Expect(t, said, "reloaded the policy")
		shell(t, "ls -Z /system/bin/ueventd /vendor/etc/word | cut -d: -f3").Want(t, "init_exec\nword_file")
	})
	t.Run("a saved .te file changes the verdict", func(t *testing.T) {
		rig.Write(t, filepath.Join(vendor, "greeter.te"), daemonTE+mayRead)
		rig.Expect(t, said, "reloaded the policy")
		shell(t, runDaemon).Want(t, "hello")
	})
	t.Run("a pushed policy gets the module", func(t *testing.T) {
		second := build(t, userBuild, "shell_sets_nothing")
		push := rig.Run(t, seinit(t, "push", second, "/data/security/current")).OK(t)
		rig.Contains(t, push.Stderr, announcement)
		r := shell(t, "setprop selinux.reload_policy 1 && "+
			"runcon u:r:shell:s0 sh -c 'setprop debug.a 1' 2>&1; dmesg | grep denied")
		rig.Contains(t, r.Stdout, "u:r:shell:s0 may not set u:object_r:debug_prop:s0")
		wantNoDenialOutside(t, r.Stdout, "shell", "greeter")
	})
}

// start returns the standard error of a command that runs until the test ends.
func start(t *testing.T, cmd *exec.Cmd) io.Reader {
	t.Helper()
	stderr, err := cmd.StderrPipe()
	if err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_, _ = io.Copy(io.Discard, stderr)
		_ = cmd.Wait()
	})
	return stderr
}
