package mounts

import (
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/fstab"
)

// privateTypes are the filesystems of which each mount is new, or belongs to a namespace.
var privateTypes = []string{"tmpfs", "ramfs", "devpts", "mqueue", "overlay"}

// confine changes e so that it reaches no further than the container's mount namespace.
// Where that cannot be done, it logs that e is skipped and returns false.
func (m *Mounter) confine(e *fstab.Entry) bool {
	var ok bool
	switch {
	case isKernelPath(e.Dir):
	case e.Flags&unix.MS_REMOUNT != 0 && !m.own[filepath.Clean(e.Dir)]:
		// Without bind, a remount changes the filesystem itself, under the host's mounts too.
		e.Flags |= unix.MS_BIND
		var st unix.Statfs_t
		ok = e.Flags&unix.MS_RDONLY != 0 || unix.Statfs(e.Dir, &st) != nil || st.Flags&unix.ST_RDONLY == 0
	default:
		ok = e.Flags&(unix.MS_REMOUNT|unix.MS_BIND) != 0 || isChange(*e) ||
			slices.Contains(privateTypes, e.Type) && !strings.HasPrefix(e.Source, "loop@")
	}
	if !ok {
		m.Log.Infof("mount %s on %s: skipped in a container", e.Source, e.Dir)
	}
	return ok
}

// isKernelPath reports whether dir is in /sys or /proc, whose mounts keep a container from the host.
func isKernelPath(dir string) bool {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	top, _, _ := strings.Cut(strings.TrimPrefix(filepath.Clean(dir), "/"), "/")
	return top == "sys" || top == "proc"
}
