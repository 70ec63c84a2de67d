package mounts

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/rights"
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
	const add = unix.FAN_MARK_ADD | unix.FAN_MARK_FILESYSTEM
	if unix.FanotifyMark(fd, add, unix.FAN_FS_ERROR, unix.AT_FDCWD, dir) != nil {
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
	label, err := selinux.FileLabel(dir)
	return err == nil && rights.Has(label, "dir", "watch_sb")
}

func (m *Mounter) stopWatching(dir string) {
	if events := m.watches[dir]; events != nil {
		events.Close()
		delete(m.watches, dir)
	}
}
