package host

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cavaliergopher/cpio"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/test/internal/rig"
)

func timed(b *testing.B, command func() *exec.Cmd) func() time.Duration {
	return func() time.Duration {
		cmd, start := command(), time.Now()
		rig.Run(b, cmd).OK(b)
		return time.Since(start)
	}
}

// qemuCommand returns the command line with which seinit starts QEMU, less what needs seinit: the disk, the link
// and the image.
func qemuCommand(b *testing.B) []string {
	dir := b.TempDir()
	rig.Write(b, filepath.Join(dir, "qemu-system-x86_64"), "#!/bin/sh\nprintf '%s\\n' \"$@\" >\"$0.args\"\n")
	cmd := rig.Command(b, "boot", "--accel", "tcg", "--script", os.DevNull)
	cmd.Env = append(os.Environ(), "PATH="+dir+":"+os.Getenv("PATH"))
	rig.Run(b, cmd)
	args := strings.Split(strings.TrimSpace(rig.Read(b, filepath.Join(dir, "qemu-system-x86_64.args"))), "\n")
	for i := len(args) - 2; i >= 0; i-- {
		if slices.Contains([]string{"-device", "-drive", "-initrd", "-mon"}, args[i]) ||
			strings.HasPrefix(args[i+1], "socket,") {
			args = slices.Delete(args, i, i+2)
			i--
		}
	}
	return args
}

func BenchmarkBootAndScript(b *testing.B) {
	source := rig.File(b, "off.c", "#include <sys/reboot.h>\nint main(void) { return reboot(RB_POWER_OFF); }\n")
	systemTool(b, "gcc", "-static", "-s", "-o", source+".out", source).OK(b)
	program := rig.Read(b, source+".out")
	var archive strings.Builder
	w := cpio.NewWriter(&archive)
	must.Do(b, w.WriteHeader(&cpio.Header{Name: "init", Mode: cpio.TypeReg | 0o755, Size: int64(len(program))}))
	_, err := w.Write([]byte(program))
	must.Do(b, err)
	must.Do(b, w.Close())
	bare := append(qemuCommand(b), "-initrd", rig.File(b, "initramfs", archive.String()))
	rig.Contains(b, systemTool(b, "qemu-system-x86_64", bare...).Stdout, "reboot: Power down")

	script := rig.File(b, "script", "true\n")
	ours, theirs := ratio.Alternate(5,
		timed(b, func() *exec.Cmd { return rig.Command(b, "boot", "--accel", "tcg", "--script", script) }),
		timed(b, func() *exec.Cmd { return exec.Command("qemu-system-x86_64", bare...) }))
	ratio.Report(b, ratio.Result{
		Work: "seinit boot --script, start to end",
		Peer: "the same QEMU and kernel with a PID 1 that powers off at once",
		Unit: "ns", Ours: ours, Theirs: theirs, AtMost: 1.5,
	})
}

func BenchmarkContainer(b *testing.B) {
	script := rig.File(b, "script", "true\n")
	boot := timed(b, func() *exec.Cmd { return rig.Command(b, "boot", "--container", "--script", script) })
	ours, limit := ratio.Alternate(11, boot, func() time.Duration { return time.Second })
	ratio.Report(b, ratio.Result{
		Work:   "seinit boot --container --script, start to end",
		Peer:   "one second",
		Unit:   "ns",
		Ours:   ours,
		Theirs: limit,
		AtMost: 0.5,
	})
}
