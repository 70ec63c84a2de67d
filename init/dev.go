package initd

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux/policydb"
)

var (
	devTmpFS    = kernelFS{"tmpfs", "/dev", unix.MS_NOSUID, "mode=0755", "CONFIG_TMPFS"}
	devKernelFS = kernelFS{"devtmpfs", "/dev", unix.MS_NOSUID, "mode=0755", "CONFIG_DEVTMPFS"}
	socketFS    = kernelFS{"tmpfs", socketDir, inert, "mode=0755", "CONFIG_TMPFS"}
)

// firstNodes are the devices that exist before ueventd runs.
var firstNodes = []struct {
	path               string
	mode, major, minor uint32
}{
	{"/dev/console", 0o600, 5, 1},
	{"/dev/kmsg", 0o600, 1, 11},
	{"/dev/null", 0o666, 1, 3},
	{"/dev/random", 0o666, 1, 8},
	{"/dev/urandom", 0o666, 1, 9},
	{"/dev/ptmx", 0o666, 5, 2},
}

// mountDev makes /dev a tmpfs, as Android's policies require, unless the first policy was written for devtmpfs.
// image is the image's policy, or nil.
func mountDev(image *policydb.Policy) error {
	// An override that is there before /data is mounted is the first policy. Without a policy, either filesystem works.
	override, err := policydb.Load(layout.SearchPath(layout.Policy)[0])
	if image == nil || !security.AllowsTmpfsDev(image) || err == nil && !security.AllowsTmpfsDev(override) {
		return errors.Join(devKernelFS.mount(), socketFS.mount())
	}
	if err := devTmpFS.mount(); err != nil {
		return err
	}
	for _, n := range firstNodes {
		if err := unix.Mknod(n.path, unix.S_IFCHR|n.mode, int(unix.Mkdev(n.major, n.minor))); err != nil {
			return fmt.Errorf("make %s: %w", n.path, err)
		}
	}
	return unix.Mkdir(socketDir, 0o755)
}
