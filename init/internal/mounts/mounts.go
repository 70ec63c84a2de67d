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
	// copyUps holds the tmpcopyup mounts, which an fstab entry may mount over.
	copyUps map[mountRoot]bool
	tags    tagFinder
}

// Mount is the command "mount TYPE SOURCE DIR [FLAG...] [OPTIONS]".
func (m *Mounter) Mount(args []string) error {
	e, err := fstab.ParseMount(args)
	if err != nil {
		return err
	}
	if warning := e.StrayWarning(); warning != "" {
		m.Log.Warnf("mount %s on %s: %s", e.Source, e.Dir, warning)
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
		e.Source, err = mtdBlockDevice(name)
		if err != nil {
			return err
		}
	}
	if image, isLoop := strings.CutPrefix(e.Source, "loop@"); isLoop {
		if e.Wait {
			waitFor(image, commandWait)
		}
		loop, err := attachLoop(image, e.Flags&unix.MS_RDONLY != 0)
		if err != nil {
			return err
		}
		defer loop.Close()
		e.Source = loop.Name()
	} else if err := m.awaitSource(&e, commandWait); err != nil {
		return err
	}
	if err := detectType(&e); err != nil {
		return err
	}
	return m.mount(e)
}

// Unmount is the command "umount DIR".
func (m *Mounter) Unmount(dir string) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.unmount(filepath.Clean(dir), false)
}

// unmount takes the mounts below dir with it if recursive is set.
func (m *Mounter) unmount(dir string, recursive bool) error {
	if m.Container && isKernelPath(dir) {
		m.Log.Infof("umount %s: skipped in a container", dir)
		return nil
	}
	err := unix.Unmount(dir, 0)
	if errors.Is(err, unix.EBUSY) && recursive {
		err = unmountTree(dir)
	}
	if err != nil {
		return &fs.PathError{Op: "unmount", Path: dir, Err: err}
	}
	m.stopWatching(dir)
	delete(m.sealed, dir)
	delete(m.own, dir)
	return nil
}

// mount makes as many calls as e needs: the kernel takes a change of propagation only by itself.
func (m *Mounter) mount(e fstab.Entry) error {
	var err error
	switch {
	case isChange(e):
	case isBind(e):
		err = bind(e)
	case e.CopyUp && e.Flags&unix.MS_REMOUNT == 0:
		err = m.mountWithCopy(e)
	default:
		err = m.mountPlain(e)
	}
	if err == nil {
		err = setPropagation(e)
	}
	if errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("mount %s on %s: the kernel has no filesystem %q (%w)", e.Source, e.Dir, e.Type, err)
	} else if err != nil {
		return fmt.Errorf("mount %s on %s: %w", e.Source, e.Dir, err)
	}
	return nil
}

// mountPlain mounts or remounts a filesystem.
func (m *Mounter) mountPlain(e fstab.Entry) error {
	if e.IsExt() && e.Flags&unix.MS_RDONLY == 0 && filepath.IsAbs(e.Source) {
		if err := dropMark(e.Source); err != nil {
			return err
		}
	}
	if err := unix.Mount(e.Source, e.Dir, e.Type, e.Flags&^propagation, e.Options); err != nil {
		return err
	}
	const recursiveRemount = unix.MS_REMOUNT | unix.MS_BIND | unix.MS_REC
	if e.Flags&recursiveRemount == recursiveRemount {
		return restrict(e.Dir, e.Flags) // mount(2) has changed the top mount only
	}
	if m.Container && e.Flags&unix.MS_REMOUNT == 0 {
		mark(&m.own, filepath.Clean(e.Dir))
	}
	return nil
}

func setPropagation(e fstab.Entry) error {
	if e.Flags&propagation == 0 {
		return nil
	}
	return unix.Mount("", e.Dir, "", e.Flags&(propagation|unix.MS_REC), "")
}

// isBind reports whether e makes a new bind mount.
func isBind(e fstab.Entry) bool { return e.Flags&(unix.MS_BIND|unix.MS_REMOUNT) == unix.MS_BIND }

// isChange reports whether e has nothing to do but set the propagation of an existing mount.
func isChange(e fstab.Entry) bool { return onlyPropagation(e) && isMountPoint(e.Dir) }

func onlyPropagation(e fstab.Entry) bool {
	return e.Flags&propagation != 0 && e.Flags&^(propagation|unix.MS_REC) == 0 && e.Options == ""
}

func isMountPoint(dir string) bool {
	var st, parent unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, 0, 0, &st) != nil {
		return false
	}
	if st.Attributes_mask&unix.STATX_ATTR_MOUNT_ROOT != 0 {
		return st.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
	}
	// Before Linux 5.8 the only sign of a mount is that the parent is on another device.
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

func mark[K comparable](set *map[K]bool, key K) {
	if *set == nil {
		*set = map[K]bool{}
	}
	(*set)[key] = true
}
