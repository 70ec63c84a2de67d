package initd

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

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

// mountDev makes /dev a tmpfs, as Android's policies require, unless the policy was written for devtmpfs.
func mountDev() error {
	policy, err := policydb.Load("/" + layout.Policy)
	// A policy that cannot be read is reported when it is loaded. Without one, either filesystem works.
	if err != nil || !allowsTmpfsDev(policy) {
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

// allowsTmpfsDev reports whether the first stage may log to a node that has no label yet,
// and whether ueventd may create nodes with their labels.
func allowsTmpfsDev(policy *policydb.Policy) bool {
	allows := func(source, target, class, perm string) bool {
		verdict, err := policy.Check(source, target, class, perm)
		return err == nil && verdict.Allowed
	}
	const ueventd = "u:r:ueventd:s0"
	return allows("u:r:kernel:s0", "u:object_r:tmpfs:s0", "chr_file", "write") &&
		allows(ueventd, ueventd, "process", "setfscreate")
}
