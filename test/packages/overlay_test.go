// Package packages_test tests overlay trees, and Debian's packages in a running system.
package packages_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

func overlay(t testing.TB, files map[string]string) string {
	t.Helper()
	dir := t.TempDir()
	rig.Seinit(t, "new", "--overlay", dir).OK(t)
	rig.Append(t, dir, files)
	return dir
}

// build returns the path of a debug image.
func build(t testing.TB, dir, format string) string {
	t.Helper()
	output := filepath.Join(t.TempDir(), format)
	rig.Seinit(t, "image", dir, "--format", format, "--variant", "debug", "-o", output).OK(t)
	return output
}

func TestOverlayGivesTheImageOfAnEditedCopy(t *testing.T) {
	t.Parallel()
	joined := map[string]string{
		"sepolicy/zygote.te":     "type mine_file, file_type;\n",
		"sepolicy/file_contexts": "/mine u:object_r:mine_file:s0\n",
		"accounts/note":          "a folder of this name is an ordinary one\n",
	}
	whole, thin := rig.System(t, joined), overlay(t, joined)
	for _, dir := range []string{whole, thin} {
		rig.Write(t, dir+"/default.prop", "ro.product.name=mine\n")
		rig.Write(t, dir+"/sepolicy/roles", "role r;\nrole r types domain;\nrole mine_r;\n")
	}
	want := rig.Read(t, build(t, whole, "initramfs"))
	rig.Write(t, durable.TempName(thin+"/accounts"), "left by a seinit that was killed\n")
	must.Do(t, os.CopyFS(thin+"/keys", os.DirFS(whole+"/keys")))
	if rig.Read(t, build(t, thin, "initramfs")) != want {
		t.Error("the images differ")
	}
	for _, policy := range []string{thin, thin + "/sepolicy"} {
		rig.Seinit(t, "label", "file", "--policy", policy, "/mine", "/init").
			Want(t, "/mine\tu:object_r:mine_file:s0\n/init\tu:object_r:init_exec:s0")
	}
}

func TestOldCopyShipsItsOwnFilesOfTheseNames(t *testing.T) {
	t.Parallel()
	own := map[string]string{}
	for _, name := range []string{"overlay.conf", "packages.list", "packages.lock", "accounts", "fs_config"} {
		own[name] = "mine=" + name + "\n"
	}
	dir := rig.System(t, own)
	rig.Contains(t, rig.Seinit(t, "check", dir).String(), "overlay.conf:1: error:")
	// The release that gave them no meaning had no logd.te.
	must.Do(t, os.Rename(dir+"/sepolicy/logd.te", dir+"/sepolicy/logd_.te"))
	shipped := rig.Read(t, build(t, dir, "initramfs"))
	for name, text := range own {
		if !strings.Contains(shipped, text) {
			t.Errorf("the image lacks %s", name)
		}
	}
	rig.Write(t, dir+"/fs_config", "/nosuch root root 0600\n")
	rig.Contains(t, rig.Seinit(t, "check", dir).Stdout, "fs_config:1: error: nothing in the image matches")
}

func TestMistakesInAnOverlay(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ file, text, want string }{
		{"sepolicy/init.te", "\nallow init nosuch:file read;", "sepolicy/init.te:2: error:"},
		{"overlay.conf", "seinit-overlay 2", "overlay.conf:3: error:"},
		{"packages.list", "nginx", "packages.list: error: these packages are not pinned"},
		{"accounts", "user a 200 groups=log,nosuch", `accounts:1: error: unknown group "nosuch"`},
		{"fs_config", "/fstab nosuch root 0600", `fs_config:1: error: unknown user "nosuch"`},
		{"fs_config", "/nosuch/* root root 0600", "fs_config:1: error: nothing in the image matches"},
		{"fs_config", "/bin/ping root root 4755", "it leads to /system/bin/busybox"},
		{"fs_config", "/data/a/ root root 0700", "/data/a is hidden by a mount"},
		{"fs_config", "/fstab root root 0755 NET_RAW", "/fstab cannot have capabilities"},
	} {
		r := rig.Seinit(t, "check", overlay(t, map[string]string{c.file: c.text + "\n"}))
		if r.Status != 1 {
			t.Errorf("%s %q:\n%s", c.file, c.text, r)
		}
		rig.Contains(t, r.Stdout, c.want)
	}
}
