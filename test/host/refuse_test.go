package host

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestWrongUsage(t *testing.T) {
	t.Parallel()
	for line, want := range map[string]string{
		"boot --arch mips":                        `unknown architecture "mips": choose from amd64, arm64, arm`,
		"boot --accel fast":                       "choose kvm or tcg",
		"boot --timeout soon":                     "expected a time",
		"boot --add file":                         "expected SRC:DEST",
		"boot --forward 80":                       "expected two ports",
		"boot --container --kernel k":             "--kernel cannot be used with --container",
		"boot --image i --add a:/b":               "--add cannot be used with --image",
		"image -o x":                              `"format" not set`,
		"image -o x --format iso":                 "choose from initramfs, ext4, oci",
		"image -o x --format oci --variant eng":   "choose user or debug",
		"image -o x --format oci --tag Upper:1.0": "lower case",
	} {
		refused(t, rig.Seinit(t, strings.Fields(line)...), 2, want)
	}
}

func TestABootThatCannotStartSaysWhy(t *testing.T) {
	t.Parallel()
	precious := strings.Repeat("not a filesystem\n", 1000)
	notExt4, empty := rig.File(t, "disk", precious), rig.File(t, "empty", "")
	absent := filepath.Join(t.TempDir(), "absent")
	loading := func(modules string) []string {
		return []string{rig.System(t, map[string]string{"lib/modules/modules.load": modules})}
	}
	lacking := rig.File(t, "vmlinuz-1", rig.Read(t, cached(t, "amd64", "kernel")))
	rig.Write(t, filepath.Join(filepath.Dir(lacking), "config-1"), "#\nCONFIG_BLK_DEV_INITRD=y\n")
	for _, c := range []struct {
		want string
		args []string
	}{
		{"is not ext4", []string{"--data", notExt4}},
		{"is not ext4", []string{"--data", empty}},
		{"is a folder", []string{"--data", t.TempDir()}},
		{"cannot make the data disk", []string{"--data", absent + "/disk"}},
		{"is a kernel for arm64, but the system is for amd64", []string{"--kernel", cached(t, "arm64", "kernel")}},
		{"not a Linux kernel", []string{"--kernel", notExt4}},
		{"built without CONFIG_TMPFS", []string{"--kernel", lacking}},
		{".ko is for arm64", []string{
			"--kernel", cached(t, "amd64", "kernel"), "--modules", cached(t, "arm64", "modules"),
		}},
		{"nosuch: the kernel has no such module", []string{"--module", "nosuch"}},
		{"modules.load:2: error: nosuch", loading("dummy\nnosuch\n")},
		{"modules.load:1: error: no-break space", loading("dummy\u00a0\n")},
		{"KVM cannot be used", []string{"--arch", "arm", "--accel", "kvm"}},
		{"absent: no such file", []string{absent}},
		{"has no init.rc", []string{t.TempDir()}},
		{"absent: no such file", []string{"--add", absent + ":/x"}},
		{"nor a built policy or a firmware", []string{"--policy", t.TempDir()}},
		{"--no-check", []string{rig.System(t, map[string]string{"init.rc": "on boot\n    frobnicate\n"})}},
		{"neither an initramfs nor an ext4 image", []string{"--image", notExt4}},
		{"the limit is 2000", []string{"--append", strings.Repeat("x", 2000)}},
		{"-frobnicate: invalid option", []string{"--qemu-arg=-frobnicate"}},
	} {
		refused(t, rig.Guest(t, "true", c.args...), 125, c.want)
	}
	refused(t, rig.Container(t, "true", "--data", notExt4), 125, "--data names a folder")
	refused(t, rig.Container(t, "true", "--arch", "arm"), 125, "cannot be for arm")
	if rig.Read(t, notExt4) != precious || rig.Read(t, empty) != "" {
		t.Error("an existing --data was changed")
	}

	cmd := rig.Command(t, "boot")
	cmd.Env = append(os.Environ(), "PATH="+absent)
	refused(t, rig.Run(t, cmd), 1, "qemu-system-x86_64 is not on the PATH", "the package qemu-system-x86")
}

func TestADamagedDownload(t *testing.T) {
	t.Parallel()
	cache := oddFolder(t)
	part := filepath.Join(cache, "seinit/amd64/busybox")
	must.Do(t, os.CopyFS(part, os.DirFS(filepath.Dir(cached(t, "amd64", "busybox")))))
	whole := rig.Read(t, part+"/busybox")
	for _, damage := range []struct{ file, text string }{
		{"busybox", whole[:len(whole)/2]},
		{"busybox", "x" + whole[1:]},
		{"manifest.json", "{"},
	} {
		rig.Write(t, filepath.Join(part, damage.file), damage.text)
		cmd := rig.Command(t, "boot", "--container")
		cmd.Env = append(os.Environ(), "XDG_CACHE_HOME="+cache)
		refused(t, rig.Run(t, cmd), 1, filepath.Join(part, damage.file)+" is damaged",
			"seinit fetch --refresh --arch amd64")
	}
}

func TestNewOverwritesNothing(t *testing.T) {
	t.Parallel()
	mine := rig.File(t, "init.rc", "mine")
	refused(t, rig.Seinit(t, "new", filepath.Dir(mine)), 1, "is not empty")
	if rig.Read(t, mine) != "mine" {
		t.Error("init.rc was replaced")
	}
}
