// Package ship_test meets the project as a new user does: installed, as a library, and through its tutorial.
package ship_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

func run(t *testing.T, dir string, env []string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	return strings.TrimSpace(rig.Run(t, cmd).OK(t).Stdout)
}

func one(t *testing.T, dir, pattern string) string {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(found) != 1 {
		t.Fatalf("%s in %s: found %v, %v", pattern, dir, found, err)
	}
	return found[0]
}

// This tests the last commit, not what is uncommitted.
func TestInstalledToolNeedsNeitherCheckoutNorGo(t *testing.T) {
	t.Parallel()
	work := t.TempDir()
	clone := filepath.Join(work, "a clone, é")
	run(t, work, nil, "git", "clone", "-q", "--depth=1", "file://"+corpus.Checkout(t), clone)
	commit := run(t, clone, nil, "git", "rev-parse", "--short=12", "HEAD")
	run(t, clone, []string{"MAKEFLAGS="}, "make", "install", "package",
		"DESTDIR="+work+"/make install", "PREFIX=/opt/x")
	deb := one(t, clone, "out/dist/*.deb")
	rig.Contains(t, run(t, work, nil, "dpkg-deb", "-f", deb, "Depends"), "checkpolicy", "m4", "qemu-system-x86", "runc")
	run(t, work, nil, "dpkg-deb", "-x", deb, "deb")
	run(t, work, nil, "tar", "-xf", one(t, clone, "out/dist/*.tar.gz"))
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}

	// A PATH with the machine's programs, all but Go's.
	tools := t.TempDir()
	for _, dir := range []string{"/usr/bin", "/usr/sbin", "/bin", "/sbin"} {
		programs, _ := os.ReadDir(dir)
		for _, p := range programs {
			if !slices.Contains([]string{"go", "gofmt", "seinit"}, p.Name()) {
				_ = os.Symlink(filepath.Join(dir, p.Name()), filepath.Join(tools, p.Name())) // the first of a name wins
			}
		}
	}
	for prefix, where := range map[string]string{
		work + "/deb/usr": "--accel tcg", work + "/make install/opt/x": "--container",
		one(t, work, "seinit-*"): "--container",
	} {
		for _, file := range []string{
			"lib/seinit/amd64/init", "lib/seinit/arm64/init", "lib/seinit/arm/init", "share/man/man1/seinit-boot.1",
			"share/bash-completion/completions/seinit", "share/zsh/vendor-completions/_seinit",
			"share/doc/seinit/docs/rc.md", "lib/seinit/amd64/diskinit", "lib/seinit/arm64/updated",
		} {
			one(t, prefix, file)
		}
		got := run(t, t.TempDir(), []string{"PATH=" + prefix + "/bin:" + tools}, "sh", "-c",
			"! command -v go && seinit --version && seinit new x && "+
				"echo 'getprop sys.boot_completed' >s && seinit boot x --timeout 5m --script s "+where)
		if !strings.HasPrefix(got, "seinit version "+commit+"\n") || !strings.HasSuffix(got, "\n1") {
			t.Errorf("%s printed:\n%s", prefix, got)
		}
	}
}
