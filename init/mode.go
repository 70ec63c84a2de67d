package initd

import (
	"fmt"
	"os"

	"github.com/seinit/seinit/internal/config/cmdline"
)

// mode is how SELinux is to run.
type mode string

const (
	enforcing  mode = "enforcing"
	permissive mode = "permissive"
	disabled   mode = "disabled"
)

// chooseMode answers androidboot.selinux. The remark explains a request that is not honoured.
func chooseMode(requested string, debug bool) (m mode, remark string) {
	m = mode(requested)
	switch {
	case m == "" || m == enforcing:
		return enforcing, ""
	case m != permissive && m != disabled:
		return enforcing, fmt.Sprintf("androidboot.selinux=%s is not enforcing, permissive or disabled; enforcing", m)
	case !debug:
		return enforcing, fmt.Sprintf("ignoring androidboot.selinux=%s: the user variant always enforces", m)
	}
	return m, ""
}

// readCmdline sets the command line and what it asks for.
func (b *boot) readCmdline() (remark string, err error) {
	text, err := os.ReadFile("/proc/cmdline")
	if err != nil {
		return "", err
	}
	b.cmdline = b.readDiskHandover() + string(text)
	bootconfig, _ := os.ReadFile("/proc/bootconfig") // many kernels have none
	args := append(cmdline.Parse(b.cmdline), cmdline.ParseBootconfig(string(bootconfig))...)
	b.mode, remark = chooseMode(args.Get("androidboot.selinux"), b.debug)
	b.bootPartUUID = args.Get("androidboot.boot_part_uuid")
	return remark, nil
}
