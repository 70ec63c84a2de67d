package spawn

import (
	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/bare"
)

const inert = unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC

// makeMountsShared has later mounts reach the services that have a mount namespace. It waits for the first such
// service, because the kernel refuses to move a mount out of a shared one.
func (s *Spawner) makeMountsShared() {
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_SHARED, ""); err != nil {
		s.Log.Errorf("services with a mount namespace will not see later mounts: cannot make / shared: %v", err)
	}
}

func (l *launch) enterNamespaces(s *bare.Script) {
	if path := l.def.NetNamespace; path != "" {
		step := "enter the network namespace " + path
		fd := l.open(s, step, path, unix.O_RDONLY)
		s.Add(step, unix.SYS_SETNS, fd, unix.CLONE_NEWNET)
		s.Add(step, unix.SYS_CLOSE, fd)
	}
	if !l.def.MountNamespace {
		return
	}
	s.Add("keep mounts inside the namespace", unix.SYS_MOUNT, 0, s.String("/"), 0, unix.MS_REC|unix.MS_SLAVE)
	remount := func(kind, dir string, flags uintptr) {
		s.Try(unix.SYS_UMOUNT2, s.String(dir), unix.MNT_DETACH)
		s.Add("mount "+dir, unix.SYS_MOUNT, s.String(kind), s.String(dir), s.String(kind), flags|inert)
	}
	if l.def.PIDNamespace {
		remount("proc", "/proc", 0)
		if l.Container {
			// The new /proc must guard the host as the old one did.
			sys := s.String("/proc/sys")
			s.Add("protect /proc/sys", unix.SYS_MOUNT, sys, sys, 0, unix.MS_BIND)
			s.Add("protect /proc/sys", unix.SYS_MOUNT, 0, sys, 0, unix.MS_BIND|unix.MS_REMOUNT|unix.MS_RDONLY|inert)
		}
	}
	// /sys shows the interfaces of the namespace in which it was mounted.
	if l.def.NetNamespace != "" && l.Container {
		remount("sysfs", "/sys", unix.MS_RDONLY)
	} else if l.def.NetNamespace != "" {
		remount("sysfs", "/sys", 0)
	}
}
