// Package mounts carries out the rc commands that mount filesystems and turn on swap.
package mounts

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/sys/klog"
)

// How long the flag "wait" waits for a device, as on Android.
const (
	commandWait = 5 * time.Second
	fstabWait   = 20 * time.Second
)

const propagation = unix.MS_SHARED | unix.MS_SLAVE | unix.MS_PRIVATE | unix.MS_UNBINDABLE

// Mounter runs one command at a time. Each may block for long, so none belongs on init's loop.
type Mounter struct {
	Log       *klog.Logger
	Container bool
	Get       func(name string) string
	Set       func(name, value string) error
	// Run runs a filesystem's checker or formatter to its end. With nil, none is run.
	Run func(argv []string) (status int, err error)
	// Go starts a goroutine under init's panic handler.
	Go func(func())

	mu sync.Mutex
	// watches holds, by mount point, the descriptors that report damage.
	watches map[string]*os.File
	// sealed holds the mount points that were made read-only because their entry failed.
	sealed map[string]bool
	// own holds the filesystems that a container made, and so does not share with its host.
	own map[string]bool
}

// Mount is the command "mount TYPE SOURCE DIR [FLAG...] [OPTIONS]".
func (m *Mounter) Mount(args []string) error {
	e, err := fstab.ParseMount(args)
	if err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := e.Refusal(); err != nil {
		return err
	}
	if m.Container && !m.confine(&e) {
		return nil
	}
	if name, ok := strings.CutPrefix(e.Source, "mtd@"); ok {
		if e.Source, err = mtdBlockDevice(name); err != nil {
			return err
		}
	}
	image, isLoop := strings.CutPrefix(e.Source, "loop@")
	if e.Wait {
		waitFor(image, commandWait)
	}
	if isLoop {
		loop, err := attachLoop(image, e.Flags&unix.MS_RDONLY != 0)
		if err != nil {
			return err
		}
		defer loop.Close()
		e.Source = loop.Name()
	}
	return m.mount(e)
}

// Unmount is the command "umount DIR".
func (m *Mounter) Unmount(dir string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.unmount(filepath.Clean(dir))
}

func (m *Mounter) unmount(dir string) error {
	if m.Container && isKernelPath(dir) {
		m.Log.Infof("umount %s: skipped in a container", dir)
		return nil
	}
	if err := unix.Unmount(dir, 0); err != nil {
		return &fs.PathError{Op: "unmount", Path: dir, Err: err}
	}
	m.stopWatching(dir)
	delete(m.sealed, dir)
	delete(m.own, dir)
	return nil
}

// mount makes as many calls as e needs: the kernel ignores the other flags of a new bind mount,
// and takes a change of propagation only by itself.
func (m *Mounter) mount(e fstab.Entry) error {
	flags, spread := e.Flags&^propagation, e.Flags&propagation
	var err error
	if onlySpread := spread != 0 && isChange(e); !onlySpread {
		err = unix.Mount(e.Source, e.Dir, e.Type, flags, e.Options)
		if err == nil && flags&(unix.MS_BIND|unix.MS_REMOUNT) == unix.MS_BIND && flags&^(unix.MS_BIND|unix.MS_REC) != 0 {
			if err = restrict(e.Dir, flags); err != nil {
				_ = unix.Unmount(e.Dir, unix.MNT_DETACH) // the first error is the one to report
			}
		}
		if err == nil && m.Container && flags&(unix.MS_BIND|unix.MS_REMOUNT) == 0 {
			mark(&m.own, filepath.Clean(e.Dir))
		}
	}
	if err == nil && spread != 0 {
		err = unix.Mount("", e.Dir, "", spread|flags&unix.MS_REC, "")
	}
	if errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("mount %s on %s: the kernel has no filesystem %q (%w)", e.Source, e.Dir, e.Type, err)
	} else if err != nil {
		return fmt.Errorf("mount %s on %s: %w", e.Source, e.Dir, err)
	}
	return nil
}

// isChange reports whether e has nothing to do but set the propagation of an existing mount.
func isChange(e fstab.Entry) bool {
	return e.Flags&propagation != 0 && e.Flags&^(propagation|unix.MS_REC) == 0 && e.Options == "" && isMountPoint(e.Dir)
}

// restrict adds flags to the mount at dir, keeping the restrictions that it has.
func restrict(dir string, flags uintptr) error {
	var st unix.Statfs_t
	if err := unix.Statfs(dir, &st); err != nil {
		return err
	}
	// These four have the same values in statfs and mount.
	kept := uintptr(st.Flags) & (unix.MS_RDONLY | unix.MS_NOSUID | unix.MS_NODEV | unix.MS_NOEXEC)
	return unix.Mount("", dir, "", unix.MS_REMOUNT|unix.MS_BIND|flags&^unix.MS_REC|kept, "")
}

func isMountPoint(dir string) bool {
	var st, parent unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, 0, 0, &st) != nil {
		return false
	}
	if st.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
	}
	// Before Linux 5.8 only a change of device gives a mount away.
	return dir == "/" || unix.Statx(unix.AT_FDCWD, dir+"/..", 0, 0, &parent) == nil &&
		(st.Dev_major != parent.Dev_major || st.Dev_minor != parent.Dev_minor)
}

// waitFor returns when path exists or the time is up; whatever uses path next reports its absence.
func waitFor(path string, limit time.Duration) {
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if _, err := os.Stat(path); !errors.Is(err, fs.ErrNotExist) {
			return
		}
	}
}

func mark(set *map[string]bool, dir string) {
	if *set == nil {
		*set = map[string]bool{}
	}
	(*set)[dir] = true
}
