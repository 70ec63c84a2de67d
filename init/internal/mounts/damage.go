package mounts

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux"
)

// watchDamage sets dir's property to corrupt when the kernel finds damage there. Most damage shows only
// when a file is used, long after the mount. Linux reports it since 5.16, and only for some filesystems.
func (m *Mounter) watchDamage(dir string) {
	if !mayWatch(dir) {
		return
	}
	fd, err := unix.FanotifyInit(unix.FAN_CLOEXEC|unix.FAN_NONBLOCK|unix.FAN_REPORT_FID, unix.O_RDONLY)
	if err != nil {
		return
	}
	if unix.FanotifyMark(fd, unix.FAN_MARK_ADD|unix.FAN_MARK_FILESYSTEM, unix.FAN_FS_ERROR, unix.AT_FDCWD, dir) != nil {
		unix.Close(fd)
		return
	}
	events := os.NewFile(uintptr(fd), "fanotify")
	m.stopWatching(dir)
	if m.watches == nil {
		m.watches = map[string]*os.File{}
	}
	m.watches[dir] = events
	m.Go(func() {
		if _, err := events.Read(make([]byte, 512)); err != nil {
			return // closed by an unmount
		}
		// The lock puts this after the state that the mount itself publishes.
		m.mu.Lock()
		defer m.mu.Unlock()
		if m.watches[dir] == events {
			m.Log.Errorf("%s is corrupt: the kernel found damage while using it; run its filesystem's checker", dir)
			m.publish(dir, corrupt)
			m.stopWatching(dir)
		}
	})
}

// mayWatch asks the policy first, since Android's refuses the watch and would log that.
func mayWatch(dir string) bool {
	if !selinux.Enabled() {
		return true
	}
	class, classErr := selinux.LookupClass("dir")
	perm, permErr := selinux.LookupPerm("dir", "watch_sb")
	label, labelErr := selinux.FileLabel(dir)
	if errors.Join(classErr, permErr, labelErr) != nil {
		return false
	}
	decision, err := selinux.ComputeAccess(domain.Init, label, class)
	return err == nil && decision.Allowed&perm != 0
}

func (m *Mounter) stopWatching(dir string) {
	if events := m.watches[dir]; events != nil {
		events.Close()
		delete(m.watches, dir)
	}
}
