package host

import (
	"bytes"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// roamer is a domain whose service runs a script that has no right to look into /data/local/tmp or /data/app.
const roamer = "type roamer, domain;\ndomain_trans(init, shell_exec, roamer)\nuse_shell_tools(roamer)\n"

func TestAUserImageBootsWithThePrintedCommandLine(t *testing.T) {
	t.Parallel()
	const burst = 300 // far more than the kernel's default rate and backlog let through
	system := rig.System(t, map[string]string{
		"sepolicy/roamer.te": roamer,
		"system/etc/init/roamer.rc": "service roamer /system/bin/sh /system/bin/roam\n    oneshot\n    disabled\n" +
			"    seclabel u:r:roamer:s0\non property:sys.boot_completed=1\n    start roamer\n",
		"system/bin/roam": fmt.Sprintf("#!/system/bin/sh\n"+
			"while ((i++ < %d)); do test -e /data/local/tmp/x; done\ntest -e /data/app/x\n", burst),
	})
	for name, c := range map[string]struct{ format, without, program string }{
		"initramfs":          {"initramfs", "", "/init"},
		"ext4":               {"ext4", "", "/init"},
		"ext4 with no init=": {"ext4", "init=/init", "/sbin/init"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			image := filepath.Join(t.TempDir(), "image")
			said := rig.Seinit(t, "image", system, "--format", c.format, "-o", image).OK(t).Stderr
			_, printed, _ := strings.Cut(said, "the command line\n")
			line := strings.Replace(strings.TrimSpace(printed), c.without, "", 1)

			// QEMU takes the last -append.
			cmd := rig.Command(t, "boot", "--accel", "tcg", "--timeout", "5m", "--image", image, "--console",
				"--network", "--qemu-arg=-append", "--qemu-arg="+line)
			var console, stderr bytes.Buffer
			cmd.Stderr = &stderr
			stdout, err := cmd.StdoutPipe()
			must.Do(t, err)
			must.Do(t, cmd.Start())
			rig.Expect(t, io.TeeReader(stdout, &console), "tcontext=u:object_r:apk_data_file")
			must.Do(t, cmd.Process.Kill())
			_ = cmd.Wait() // it reports the kill

			rig.Contains(t, console.String(), "Kernel command line: "+line, "landlock: Up and running", "Yama: ",
				"Run "+c.program+" as init process", "SELinux is enforcing")
			if n := strings.Count(console.String(), "tcontext=u:object_r:shell_data_file"); n != burst {
				t.Errorf("%d of %d denials were logged", n, burst)
			}
			rig.Contains(t, stderr.String(), "has no network driver", "--module virtio_net")
		})
	}
}

func TestTheVariantsHaveTheSameFiles(t *testing.T) {
	t.Parallel()
	system := rig.System(t, nil)
	// A line of the listing, less its size and date
	entry := regexp.MustCompile(`(?m)^(\S+ \S+) +\S+ \S+ \S+ (.*)$`)
	list := func(variant string) []string {
		layout := t.TempDir()
		systemTool(t, "tar", "-xf", build(t, "oci", system, "--variant", variant), "-C", layout).OK(t)
		blobs, err := filepath.Glob(layout + "/blobs/*/*")
		must.Do(t, err)
		var listing string
		for _, blob := range blobs {
			listing += systemTool(t, "tar", "-tvf", blob).Stdout // only the layer is an archive
		}
		return strings.Split(entry.ReplaceAllString(listing, "$1 $2"), "\n")
	}
	user, debug := list("user"), list("debug")
	var differing []string
	for _, line := range slices.Concat(user, debug) {
		if slices.Contains(user, line) != slices.Contains(debug, line) {
			differing = append(differing, strings.Fields(line)[2])
		}
	}
	want := []string{"system/bin/adbd", "system/bin/cmd", "system/etc/init/adbd.rc", "system/etc/init/console.rc"}
	if !slices.Equal(differing, want) {
		t.Errorf("the variants differ in %q, want %q", differing, want)
	}
}

func TestDebuggingHidesNoDenial(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"sepolicy/roamer.te": roamer,
		// It is stopped along with adbd, and takes longer.
		"system/etc/init/roamer.rc": "service roamer /system/bin/sh /system/bin/roam\n    class main\n" +
			"    shutdown critical\n    seclabel u:r:roamer:s0\n",
		"system/bin/roam": "#!/system/bin/sh\ntrap 'sleep 1; test -e /data/app/x; exit' TERM\n" +
			"while :; do sleep 600 & wait; done\n",
	})
	u := newUser(t)
	cmd := u.command(t, "boot", system, "--watch", "--accel", "tcg", "--timeout", "5m")
	stderr, err := cmd.StderrPipe()
	must.Do(t, err)
	must.Do(t, cmd.Start())
	rig.Expect(t, stderr, "seinit: watching")

	t.Run("a domain may use the shell's terminal, which has a type of its own", func(t *testing.T) {
		r := rig.Run(t, u.command(t, "shell", "-t", `ls -Z $(tty); runcon u:r:roamer:s0 sh -c 'echo written'`))
		rig.Contains(t, r.OK(t).Stdout, "u:object_r:shell_devpts:s0 /dev/pts/", "written")
	})
	t.Run("--watch explains the denials of the shutdown", func(t *testing.T) {
		must.Do(t, cmd.Process.Signal(syscall.SIGTERM))
		said, err := io.ReadAll(stderr)
		must.Do(t, err)
		must.Do(t, cmd.Wait())
		rig.Contains(t, string(said), "seinit: ", "roamer", "apk_data_file")
		if strings.Contains(string(said), "avc:") {
			t.Errorf("a denial was shown raw:\n%s", said)
		}
	})
}
