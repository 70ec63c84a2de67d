package adb_test

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/proto/filesync"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

// randomFile writes a file that does not compress.
func randomFile(t testing.TB, path string, size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // it cannot fail
	must.Do(t, os.WriteFile(path, data, 0o644))
	return path
}

// sampleFolder has each kind of thing that can be pushed, and names that are special to a shell or the protocol.
func sampleFolder(t *testing.T) string {
	dir := filepath.Join(t.TempDir(), "sample")
	for name, mode := range map[string]fs.FileMode{"run": 0o755, "secret": 0o600, "deep/er/a b,7'é\n$x": 0o640} {
		rig.Write(t, filepath.Join(dir, name), name)
		must.Do(t, os.Chmod(filepath.Join(dir, name), mode))
	}
	rig.Write(t, dir+"/nothing", "")
	randomFile(t, dir+"/large", 3<<20+1)
	must.Do(t, os.Chtimes(dir+"/run", time.Time{}, time.Unix(1234567890, 0)))
	must.Do(t, os.Mkdir(dir+"/empty", 0o755))
	must.Do(t, os.Symlink("run", dir+"/link"))
	return dir
}

// describe returns the type, mode, time and content of all in a folder.
func describe(t *testing.T, dir string) map[string]string {
	all := map[string]string{}
	must.Do(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		must.Do(t, err)
		path, info := filepath.Join(dir, name), must.Get(entry.Info())
		switch {
		case entry.IsDir():
			all[name] = "a folder"
		case entry.Type() == fs.ModeSymlink:
			all[name] = "a link to " + must.Get(os.Readlink(path))
		default:
			sum := sha256.Sum256([]byte(rig.Read(t, path)))
			all[name] = fmt.Sprintf("%v %d %x", info.Mode(), info.ModTime().Unix(), sum)
		}
		return nil
	}))
	return all
}

func wantFailure(t *testing.T, r rig.Result, parts ...string) {
	t.Helper()
	if r.Status == 0 {
		t.Errorf("it succeeded:\n%s", r)
	}
	rig.Contains(t, r.Stdout+r.Stderr, parts...)
}

func TestFilesAndPackages(t *testing.T) {
	t.Parallel()
	a := rig.NewADB(t)
	a.Boot(t, "--container")
	sample := sampleFolder(t)
	a.Run(t, "push", sample, "/data/local/tmp").OK(t)
	const pushed = "/data/local/tmp/sample"

	t.Run("seinit pull brings back what adb pushed", func(t *testing.T) {
		back := t.TempDir()
		rig.Run(t, a.Seinit(t, "pull", pushed, back)).OK(t)
		if diff := cmp.Diff(describe(t, sample), describe(t, back+"/sample")); diff != "" {
			t.Error(diff)
		}
	})
	t.Run("so does adb pull, which follows links", func(t *testing.T) {
		back := t.TempDir()
		a.Run(t, "pull", "-a", pushed, back).OK(t)
		want, got := describe(t, sample), describe(t, back+"/sample")
		delete(want, "link")
		delete(got, "link")
		if diff := cmp.Diff(want, got); diff != "" || rig.Read(t, back+"/sample/link") != "run" {
			t.Errorf("the link leads to %q\n%s", rig.Read(t, back+"/sample/link"), diff)
		}
	})
	t.Run("a push with --sync finds nothing to do", func(t *testing.T) {
		rig.Contains(t, a.Run(t, "push", "--sync", sample, "/data/local/tmp").OK(t).Stdout, "0 files pushed")
	})
	t.Run("a file whose size says nothing", func(t *testing.T) {
		back := t.TempDir()
		a.Run(t, "pull", "/proc/1/comm", back+"/adb").OK(t)
		rig.Run(t, a.Seinit(t, "pull", "/proc/1/comm", back+"/seinit")).OK(t)
		if got := rig.Read(t, back+"/adb") + rig.Read(t, back+"/seinit"); got != "init\ninit\n" {
			t.Errorf("got %q", got)
		}
	})
	t.Run("errors", func(t *testing.T) {
		wantFailure(t, a.Run(t, "push", sample+"/large", "/proc/sys/kernel/x"), "remote no such file")
		wantFailure(t, a.Run(t, "push", sample+"/large", "/dev/null"), "remote it exists and is not a file")
		wantFailure(t, a.Run(t, "push", sample+"/run", "/data/absent/"), "remote there is no such folder")
		wantFailure(t, a.Run(t, "pull", "/absent", t.TempDir()), "No such file")
		wantFailure(t, a.Run(t, "pull", "/proc/1/clear_refs", t.TempDir()), "remote invalid argument")
		wantFailure(t, rig.Run(t, a.Seinit(t, "pull", "/absent", t.TempDir())), "cannot pull /absent: no such file")
	})
	t.Run("a cut push leaves the old file", func(t *testing.T) {
		// This is what 'adb push' says to its server, up to the middle of a file.
		push := must.Get(net.Dial("tcp", a.Server))
		defer push.Close()
		for _, request := range []string{"host:transport-any", "sync:"} {
			fmt.Fprintf(push, "%04x%s", len(request), request)
			rig.Expect(t, push, "OKAY")
		}
		must.Do(t, filesync.WriteText(push, filesync.Send, pushed+"/run,33188"))
		must.Do(t, filesync.WriteText(push, filesync.Data, "half"))
		// The new content has no name, and shows only among the receiver's open files.
		writing := func() bool {
			return a.Run(t, "shell", "find /proc/[0-9]*/fd -exec readlink {} ';' | grep -q sample/#").Status == 0
		}
		wait.Until(t, "the push", writing)
		push.Close()
		wait.Until(t, "the end of the push", func() bool { return !writing() })
		a.Run(t, "shell", "cd "+pushed+"; cat run; ls -A | grep seinit; true").Want(t, "run")
	})
	t.Run("packages", func(t *testing.T) { packages(t, a) })
}

func packages(t *testing.T, a *rig.ADB) {
	work := t.TempDir()
	pack := func(version string) string {
		rig.Write(t, work+"/app/manifest", "name=a.b\nprogram=main\nversion="+version+"\n")
		rig.Write(t, work+"/app/main", "#!/system/bin/sh\necho "+version+" >>runs; cat runs\n")
		rig.Run(t, a.Seinit(t, "app", "pack", work+"/app", "-o", work+"/it's.apk")).OK(t)
		return work + "/it's.apk"
	}
	const installed = "Performing Streamed Install\nSuccess"
	a.Run(t, "install", pack("1")).Want(t, installed)
	a.Run(t, "shell", "pm start a.b").Want(t, "1")
	a.Run(t, "install", "-r", pack("2")).Want(t, installed)
	a.Run(t, "shell", "pm start a.b").Want(t, "1\n2")
	rig.Contains(t, a.Run(t, "install", "--no-streaming", "-r", pack("3")).OK(t).Stdout, "installed a.b")

	garbage := randomFile(t, work+"/garbage.apk", 2<<20)
	wantFailure(t, a.Run(t, "install", garbage), "Failure [")
	wantFailure(t, a.Run(t, "install", "--instant", garbage), "Failure [the option --instant is not supported]")
	wantFailure(t, a.Run(t, "install-multiple", garbage), "install-create is not supported")
	a.Run(t, "uninstall", "a.b").Want(t, "Success")
	wantFailure(t, a.Run(t, "uninstall", "a.b"), "Failure [", "a.b")
	a.Run(t, "shell", "pm list; ls -A /data/local/tmp | grep -v sample; true").Want(t, "")
}

// filesOnTheKernel is what needs SELinux.
func filesOnTheKernel(t *testing.T, a *rig.ADB) {
	dir := t.TempDir()
	rig.Write(t, dir+"/bin/sh", "not a shell")
	a.Run(t, "shell", "rmdir /data/local/tmp").OK(t)
	a.Run(t, "push", dir+"/bin", "/data/local/tmp").OK(t) // adb makes this folder with mkdir
	a.Run(t, "push", dir+"/bin/sh", "/data/security/current/new/file").OK(t)
	labels := a.Run(t, "shell", "ls -dZ /data/local /data/local/tmp /data/local/tmp/sh /data/security/current/new/file")
	rig.Contains(t, strings.Join(strings.Fields(labels.OK(t).Stdout), " "),
		"system_data_file:s0 /data/local ", "shell_data_file:s0 /data/local/tmp ",
		"shell_data_file:s0 /data/local/tmp/sh ", "security_file:s0 /data/security/current/new/file")
	a.Run(t, "shell", "rm -r /data/security/current/new /data/local/tmp/sh").OK(t)

	a.Run(t, "pull", "/sys/fs/selinux/policy", dir+"/adb").OK(t)
	rig.Run(t, a.Seinit(t, "pull", "/sys/fs/selinux/policy", dir+"/seinit")).OK(t)
	policy := rig.Read(t, dir+"/adb")
	if policy != rig.Read(t, dir+"/seinit") || !strings.Contains(policy, "SE Linux") {
		t.Error("the two pulls have not both brought the policy")
	}
	packages(t, a)
}
