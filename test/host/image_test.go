package host

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

func build(t testing.TB, format string, args ...string) string {
	t.Helper()
	out := filepath.Join(oddFolder(t), "image")
	rig.Seinit(t, append([]string{"image", "--format", format, "-o", out}, args...)...).OK(t)
	return out
}

func TestImagesAreReproducible(t *testing.T) {
	t.Parallel()
	first := rig.System(t, nil)
	rig.Policy(t, first) // makes the signing keys, which are part of the input
	second := filepath.Join(oddFolder(t), "copy")
	must.Do(t, os.CopyFS(second, os.DirFS(first)))
	must.Do(t, filepath.WalkDir(second, func(path string, _ fs.DirEntry, _ error) error {
		return os.Chtimes(path, time.Time{}, time.Unix(1e9, 0))
	}))
	must.Do(t, os.Chmod(filepath.Join(second, "init.rc"), 0o666))
	for _, arch := range []string{"amd64", "arm64", "arm"} {
		for _, format := range []string{"initramfs", "ext4", "oci"} {
			want := rig.Read(t, build(t, format, first, "--arch", arch))
			// The output lies in the tree, where the build before has left one too.
			out := filepath.Join(second, "image")
			cmd := rig.Command(t, "image", ".", "--arch", arch, "--format", format, "-o", out)
			cmd.Dir, cmd.Env = second, append(os.Environ(), "TZ=Asia/Tokyo", "TMPDIR="+oddFolder(t))
			rig.Run(t, cmd).OK(t)
			if rig.Read(t, out) != want {
				t.Errorf("two %s images for %s differ", format, arch)
			}
			if key := rig.Read(t, filepath.Join(first, "keys/platform.pk8")); strings.Contains(want, key) {
				t.Errorf("the %s image holds a private key", format)
			}
		}
	}
}

func TestExt4BootsWithItsLabelsInPlace(t *testing.T) {
	t.Parallel()
	// On arm the disk's drivers are modules, so its root is reached through an initramfs.
	for _, arch := range []string{"amd64", "arm"} {
		t.Run(arch, func(t *testing.T) {
			t.Parallel()
			disk := build(t, "ext4", "--arch", arch, "--variant", "debug")
			systemTool(t, "e2fsck", "-fn", disk).OK(t)
			r := rig.Guest(t, `getenforce; awk '$2 == "/" && $3 == "ext4" { print substr($4, 1, 2) }' /proc/mounts
grep -c '^/dev/vda /data ' /proc/mounts; ls -Z /init
restorecon -nv $(find / -xdev -maxdepth 1 ! -type d) /; restorecon -nvR /system /lib /lost+found
cat <<END
here
END`, "--arch", arch, "--image", disk)
			r.Want(t, "Enforcing\nro\n1\nu:object_r:init_exec:s0 /init\nhere")
			complaint := regexp.MustCompile(`.*(avc:  denied|(?i:read-only file system)).*`)
			if bad := complaint.FindString(r.Console); bad != "" {
				t.Error(bad)
			}
		})
	}
}

// The user variant has no way in, so a service of its own reports on the console.
func TestUserVariant(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/etc/init/report.rc": "service report /system/bin/sh /system/bin/report\n    console\n    oneshot\n" +
			"    disabled\n    seclabel u:r:report:s0\n" +
			"on property:sys.boot_completed=1\n    exec_start report\n    setprop sys.powerctl shutdown\n",
		"system/bin/report": `#!/system/bin/sh
echo "report: $(getenforce) debuggable=$(getprop ro.debuggable) asked=$(getprop ro.boot.selinux)" \
	"services=$(getprop | grep -o 'init.svc.[a-z]*' | xargs)."
`,
		"sepolicy/report.te": `type report, domain;
domain_trans(init, shell_exec, report)
use_shell_tools(report)
r_dir_file(report, selinuxfs)
get_prop(report, property_type)
allow report properties_device:dir r_dir_perms;
allow report console_device:chr_file rw_file_perms;
`,
	})
	image := filepath.Join(t.TempDir(), "initramfs.gz")
	rig.Seinit(t, "image", system, "--format", "initramfs", "-o", image).OK(t)
	cmd := rig.Command(t, "boot", "--accel", "tcg", "--timeout", "5m", "--image", image,
		"--console", "--append", "androidboot.selinux=permissive")
	console := rig.Run(t, cmd).OK(t).Stdout
	rig.Contains(t, console,
		"report: Enforcing debuggable=0 asked=permissive services=init.svc.report init.svc.ueventd.")

	names := systemTool(t, "debugfs", "-R", "ls /system/etc/init", build(t, "ext4")).Stdout
	if !strings.Contains(names, "ueventd.rc") || strings.Contains(names, "adbd") || strings.Contains(names, "console") {
		t.Errorf("the rc files are:\n%s", names)
	}
}

func TestUserVariantHasNoUnconfinedOrPermissiveDomain(t *testing.T) {
	t.Parallel()
	for variant, want := range map[string]string{"user": "", "debug": "shell"} {
		policy := rig.File(t, "sepolicy",
			systemTool(t, "debugfs", "-R", "cat /sepolicy", build(t, "ext4", "--variant", variant)).Stdout)
		members := systemTool(t, "seinfo", policy, "--flat", "-x", "-a", "unconfineddomain").OK(t).Stdout
		framing := regexp.MustCompile(`attribute unconfineddomain;|<empty attribute>|\s`)
		if got := framing.ReplaceAllString(members, ""); got != want {
			t.Errorf("unconfined in the %s variant: %q", variant, got)
		}
		systemTool(t, "seinfo", policy, "--flat", "--permissive").Want(t, "")
	}
	for rule, want := range map[string]string{
		"permissive ueventd;": "no permissive domain", "unconfined_domain(ueventd)": "no unconfined domain",
	} {
		system := rig.System(t, map[string]string{"sepolicy/ueventd.te": rule + "\n"})
		out := filepath.Join(t.TempDir(), "image")
		refused(t, rig.Seinit(t, "image", system, "--format", "oci", "-o", out, "--no-check"), 1, want, "ueventd")
		if _, err := os.Stat(out); err == nil {
			t.Error("an image was written all the same")
		}
	}
}

// The archive is unpacked by its own index and run as a runtime would: by runc's default
// configuration, with three capabilities and a read-only root.
func TestOCIRuns(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"init.rc": "on property:sys.boot_completed=1\n    start hello\n" +
		"service hello /system/bin/sleep 600\n    disabled\n    seclabel u:r:shell:s0\n"})
	layout, bundle := t.TempDir(), t.TempDir()
	systemTool(t, "tar", "-xf", build(t, "oci", system, "--no-check"), "-C", layout).OK(t)
	type descriptor struct{ Digest string }
	blob := func(d descriptor) string {
		path := filepath.Join(layout, "blobs", strings.Replace(d.Digest, ":", "/", 1))
		if sum := fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(rig.Read(t, path)))); sum != d.Digest {
			t.Errorf("%s has the digest %s", path, sum)
		}
		return path
	}
	var index struct{ Manifests []descriptor }
	var manifest struct {
		Config descriptor
		Layers []descriptor
	}
	var config struct{ Config struct{ Entrypoint []string } }
	must.Do(t, json.Unmarshal([]byte(rig.Read(t, filepath.Join(layout, "index.json"))), &index))
	must.Do(t, json.Unmarshal([]byte(rig.Read(t, blob(index.Manifests[0]))), &manifest))
	must.Do(t, json.Unmarshal([]byte(rig.Read(t, blob(manifest.Config))), &config))
	must.Do(t, os.Mkdir(filepath.Join(bundle, "rootfs"), 0o755))
	systemTool(t, "tar", "-xpf", blob(manifest.Layers[0]), "-C", filepath.Join(bundle, "rootfs")).OK(t)
	spec := []string{"spec", "--bundle", bundle}
	if os.Geteuid() != 0 {
		spec = append(spec, "--rootless")
	}
	systemTool(t, "runc", spec...).OK(t)
	rig.Replace(t, filepath.Join(bundle, "config.json"), `"sh"`, `"`+strings.Join(config.Config.Entrypoint, `", "`)+`"`)
	rig.Replace(t, filepath.Join(bundle, "config.json"), `"terminal": true`, `"terminal": false`)

	state, id := t.TempDir(), fmt.Sprint("seinit-test-", os.Getpid())
	runc := exec.Command(toolPath(t, "runc"), "--root", state, "run", "--bundle", bundle, id)
	log, err := runc.StderrPipe()
	must.Do(t, err)
	must.Do(t, runc.Start())
	remove := func() { _ = exec.Command(runc.Path, "--root", state, "delete", "--force", id).Run() }
	defer remove()
	defer time.AfterFunc(wait.Limit, remove).Stop()
	rig.Expect(t, log, "started service hello")
	must.Do(t, runc.Process.Signal(syscall.SIGTERM))
	rig.Expect(t, log, "the container exits")
	must.Do(t, runc.Wait())
}

func TestOwnProgramsAreChecked(t *testing.T) {
	t.Parallel()
	dynamic := toolPath(t, "m4")
	system := rig.System(t, nil)
	program := filepath.Join(system, "system/bin/mine")
	install := func(content string) {
		rig.Write(t, program, content)
		must.Do(t, os.Chmod(program, 0o755))
	}
	image := func(args ...string) rig.Result {
		return rig.Seinit(t, append([]string{
			"image", system, "--format", "oci", "-o", filepath.Join(t.TempDir(), "image"),
		}, args...)...)
	}
	install(rig.Read(t, cached(t, "arm64", "shell")))
	refused(t, image(), 1, program+": error: /system/bin/mine is built for arm64, but the system is for amd64")
	image("--arch", "arm64").OK(t)
	install(rig.Read(t, dynamic)[:100])
	refused(t, image(), 1, "is a damaged ELF file")
	install(rig.Read(t, dynamic))
	refused(t, image(), 1, "needs the dynamic loader /lib64/ld-linux", "needs the shared library libc.so.6")
	rig.Container(t, "echo 'eval(6*7)' | mine", append(rig.AddPrograms(t, dynamic), system)...).Want(t, "42")
}
