package devices

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

// A machine is a guest whose power button the test can press.
type machine struct {
	t       *testing.T
	log     string
	monitor net.Conn
	ended   chan error
}

func startMachine(t *testing.T, args ...string) *machine {
	t.Helper()
	// The path of a socket must be short, which that of t.TempDir is not.
	dir, err := os.MkdirTemp("", "monitor") //nolint:usetesting // see above
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	m := &machine{t: t, log: filepath.Join(dir, "console"), ended: make(chan error, 1)}
	socket := filepath.Join(dir, "socket")
	cmd := rig.Command(t, append([]string{
		"boot", "--accel=tcg", "--timeout=5m", "--console-log", m.log,
		"--qemu-arg=-monitor", "--qemu-arg=unix:" + socket + ",server,nowait",
	}, args...)...)
	// An open standard input keeps a console from ending.
	if _, err := cmd.StdinPipe(); err != nil {
		t.Fatal(err)
	}
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() { m.ended <- cmd.Wait() }()
	m.await("init: serving properties")
	m.monitor, err = net.Dial("unix", socket)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { m.monitor.Close() })
	return m
}

func (m *machine) console() string {
	text, _ := os.ReadFile(m.log) // absent until the machine starts
	return string(text)
}

func (m *machine) await(text string) {
	m.t.Helper()
	m.awaitWhile(text, func() { time.Sleep(50 * time.Millisecond) })
}

func (m *machine) awaitWhile(text string, meanwhile func()) {
	m.t.Helper()
	deadline := time.Now().Add(wait.Limit)
	for {
		hasEnded := len(m.ended) > 0
		if strings.Contains(m.console(), text) {
			return
		}
		if hasEnded || time.Now().After(deadline) {
			m.t.Fatalf("the console does not show %q:\n%s", text, m.console())
		}
		meanwhile()
	}
}

// pressUntil presses the power button until the console shows text. The keyboard has a power key too,
// so the log does not tell when init has begun to listen to the button.
func (m *machine) pressUntil(text string) {
	m.t.Helper()
	m.awaitWhile(text, func() {
		_, _ = m.monitor.Write([]byte("system_powerdown\n")) // the machine may have ended
		time.Sleep(500 * time.Millisecond)
	})
}

const loggingRC = `
on property:sys.boot_completed=1
    write /dev/kmsg test:\ booted\n
on shutdown
    write /dev/kmsg test:\ shutdown\ actions\n
`

func TestThePowerButtonShutsAUserImageDownInOrder(t *testing.T) {
	t.Parallel()
	for _, arch := range []string{"amd64", "arm64", "arm"} {
		t.Run(arch, func(t *testing.T) {
			t.Parallel()
			system := rig.System(t, map[string]string{"system/etc/init/test.rc": loggingRC})
			image := filepath.Join(t.TempDir(), "image")
			rig.Seinit(t, "image", system, "--arch", arch, "--format=initramfs", "-o", image).OK(t)
			m := startMachine(t, "--arch", arch, "--image", image, "--console")
			m.await("test: booted")
			m.pressUntil("the power button was pressed")
			m.await("reboot: Power down")
			rig.Contains(t, m.console(), "test: shutdown actions", "unmounting filesystem")
			if strings.Contains(m.console(), "denied") {
				t.Error(m.console())
			}
		})
	}
}

func TestThePowerButtonWorksInABootThatNeverCompletes(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"system/etc/init/test.rc": loggingRC})
	rig.Replace(t, system+"/init.rc", "setprop sys.boot_completed 1", "setprop sys.stuck 1")
	m := startMachine(t, system, "--console")
	m.pressUntil("test: shutdown actions")
	m.await("reboot: Power down")
}

// The policies of Android 10 and earlier allow init no more than that.
func TestThePowerButtonWorksIfInitMayOnlyOpenAndReadIt(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/etc/init/test.rc": loggingRC, "sepolicy/input.te": "allow init input_device:chr_file { open read };\n",
	})
	rules := system + "/sepolicy/init.te"
	rig.Replace(t, rules, "dev_type -kmem_device }", "dev_type -kmem_device -input_device }")
	rig.Replace(t, rules, "file_type }:file_class_set", "file_type -input_device }:file_class_set")
	m := startMachine(t, system, "--console")
	m.await("test: booted")
	m.pressUntil("test: shutdown actions")
	m.await("reboot: Power down")
	if strings.Contains(m.console(), "denied") {
		t.Error(m.console())
	}
}

func TestThePowerButtonCanBeIgnored(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"system/etc/init/test.rc": loggingRC, "default.prop": "init.power_button=ignore\n",
	})
	m := startMachine(t, system, "--script", rig.File(t, "script", prelude+`
await logged 'says to ignore it'
echo "test: sys.powerctl is [$(getprop sys.powerctl)]" >/dev/kmsg
`))
	m.await("test: booted")
	m.pressUntil("says to ignore it")
	m.await("reboot: Power down")
	rig.Contains(t, m.console(), "test: sys.powerctl is []", "shutting down")
}
