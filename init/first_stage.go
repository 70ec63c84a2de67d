package initd

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/security"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
	"github.com/seinit/seinit/selinux"
)

const (
	secondStageArg = "--second-stage"
	// handoverVar carries the start time and the choice of policy across the exec.
	handoverVar = "SEINIT_HANDOVER"
	socketDir   = "/dev/socket"
)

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
		"CONFIG_SECURITY_SELINUX, with lsm=selinux on its command line"}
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
	err := errors.Join(mountDev(), procFS.mount(), sysFS.mount())
	// By default the kernel drops all but ten lines in five seconds. Its command line may have fixed the setting.
	_ = os.WriteFile("/proc/sys/kernel/printk_devkmsg", []byte("on\n"), 0)
	b.useLog(klog.Kernel("init"))
	if err != nil {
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

	b.override = true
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
	if b.override, err = security.LoadFirstPolicy(b.log); err != nil {
		return err
	}
	return b.enterDomain()
}

// enterDomain runs init again in its own domain: a process with several threads can change domain only at exec.
func (b *boot) enterDomain() error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	if err := selinux.CheckContext(security.InitContext); err != nil {
		return fmt.Errorf("init has no domain to run in: %w", err)
	}
	// A policy without this type enters init's domain from the root's own label, and a read-only
	// root has its labels already. Should the label be needed after all, the exec fails and says so.
	if label := "u:object_r:init_exec:s0"; selinux.CheckContext(label) == nil {
		_ = selinux.SetLinkLabel(self, label)
	}
	runtime.LockOSThread() // the exec label belongs to the thread
	if err := selinux.SetExecLabel(security.InitContext); err != nil {
		return fmt.Errorf("cannot ask for the domain %s: %w", security.InitContext, err)
	}
	env := append([]string{fmt.Sprintf("%s=%d %t", handoverVar, b.started, b.override)}, os.Environ()...)
	err = unix.Exec(self, []string{self, secondStageArg}, env)
	return fmt.Errorf("cannot run %s in the domain %s: %w", self, security.InitContext, err)
}

// resume picks up where enterDomain left off.
func (b *boot) resume() error {
	b.useLog(klog.Kernel("init"))
	if _, err := fmt.Sscanf(os.Getenv(handoverVar), "%d %t", &b.started, &b.override); err != nil {
		return fmt.Errorf("%s is for init's own use", secondStageArg)
	}
	domain, err := selinux.CurrentLabel()
	if err == nil && domain != security.InitContext {
		err = fmt.Errorf("init runs as %s, not as %s", domain, security.InitContext)
	}
	if err != nil {
		return err
	}
	if _, err := b.readCmdline(); err != nil {
		return err
	}
	return os.Unsetenv(handoverVar)
}
