package initd

import (
	"errors"
	"fmt"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/cmdline"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/attributes"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
	"github.com/seinit/seinit/selinux/policydb"
)

const socketDir = "/dev/socket"

// kernelFS is a filesystem that the kernel itself provides.
type kernelFS struct {
	fstype, dir string
	flags       uintptr
	data        string
	option      string // the kernel option that builds it in
}

const inert = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC

var (
	procFS    = kernelFS{"proc", "/proc", inert, "", "CONFIG_PROC_FS"}
	sysFS     = kernelFS{"sysfs", "/sys", inert, "", "CONFIG_SYSFS"}
	ptsFS     = kernelFS{"devpts", "/dev/pts", unix.MS_NOSUID | unix.MS_NOEXEC, "mode=0600", "CONFIG_UNIX98_PTYS"}
	cgroupFS  = kernelFS{"cgroup2", "/sys/fs/cgroup", inert, "", "CONFIG_CGROUPS"}
	selinuxFS = kernelFS{"selinuxfs", "/sys/fs/selinux", unix.MS_NOSUID | unix.MS_NOEXEC, "",
		"CONFIG_SECURITY_SELINUX, with security=selinux on its command line"}
)

func (k kernelFS) mount() error {
	_ = unix.Mkdir(k.dir, 0o755) // if it neither exists nor can be made, mount says so
	switch err := unix.Mount(k.fstype, k.dir, k.fstype, k.flags, k.data); {
	case err == nil, errors.Is(err, unix.EBUSY): // the kernel or an initramfs has mounted it
		return nil
	case errors.Is(err, unix.ENODEV), errors.Is(err, unix.ENOENT) && strings.HasPrefix(k.dir, "/sys/"):
		return fmt.Errorf("the kernel has no %s: it needs %s", k.fstype, k.option)
	default:
		return fmt.Errorf("mount %s on %s: %w", k.fstype, k.dir, err)
	}
}

// firstStage runs in the kernel's domain. If it loads a policy it runs init again, and does not return.
func (b *boot) firstStage() error {
	unix.Umask(0)
	policy, _ := policydb.Load("/" + layout.Policy) // one that cannot be read is reported when it is loaded
	err := errors.Join(mountDev(policy), procFS.mount(), sysFS.mount())
	keepOwnLines()
	b.useLog(klog.Kernel("init"))
	if err != nil {
		return err
	}
	if err := attributes.Apply(); err != nil {
		return err
	}
	remark, err := b.readCmdline()
	if err != nil {
		return err
	} else if remark != "" {
		b.log.Warnf("%s", remark)
	}
	if err := errors.Join(ptsFS.mount(), cgroupFS.mount(), kmod.LoadList(layout.ModulesLoad)); err != nil {
		b.log.Lines(klog.Error, err.Error())
	}
	b.findBootDisk()

	b.policy.Override = true
	if b.mode == disabled {
		b.log.Warnf("SELinux is off: androidboot.selinux=disabled")
		return nil
	}
	if err := selinuxFS.mount(); err != nil {
		if !b.debug {
			return fmt.Errorf("the user variant runs only under SELinux, and %w", err)
		}
		b.log.Warnf("SELinux is off: %v", err)
		b.mode = disabled
		return nil
	}
	if err := keepDenials(cmdline.Parse(b.cmdline)); err != nil {
		b.log.Warnf("the kernel may drop denials: %v", err)
	}
	return b.enterDomain(policy)
}
