package mounts

import (
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/fstab"
)

// state is the value of a mount point's property.
type state string

const (
	mounted   state = "mounted"
	full      state = "full"
	readOnly  state = "read-only"
	corrupt   state = "corrupt"
	missing   state = "missing"
	refused   state = "refused"
	failed    state = "failed"
	skipped   state = "skipped"
	unmounted state = "unmounted"
)

// minFree is the space below which a disk counts as full: too little to save a policy or the properties.
const minFree = 256 << 10

// property names the property of a mount point: init.mount.data for /data.
func property(dir string) string {
	parts := strings.FieldsFunc(dir, func(r rune) bool { return r == '/' })
	if len(parts) == 0 {
		return "init.mount.root"
	}
	for i, part := range parts {
		parts[i] = strings.Map(func(r rune) rune {
			if 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '-' {
				return r
			}
			return '_'
		}, part)
	}
	return "init.mount." + strings.Join(parts, ".")
}

func (m *Mounter) publish(dir string, s state) {
	if err := m.Set(property(dir), string(s)); err != nil {
		m.Log.Warnf("cannot record that %s is %s: %v", dir, s, err)
	}
}

// inspect says whether a mounted filesystem can take the writes that e asks for, and logs why not.
func (m *Mounter) inspect(e fstab.Entry) state {
	var st unix.Statfs_t
	if e.Flags&unix.MS_RDONLY != 0 || unix.Statfs(e.Dir, &st) != nil {
		return mounted
	}
	free, size := st.Bavail*uint64(st.Bsize), st.Blocks*uint64(st.Bsize)
	switch {
	case st.Flags&unix.ST_RDONLY != 0:
		m.Log.Errorf("%s is read-only: nothing can be saved there", e.Dir)
		return readOnly
	case free < min(minFree, size/16), st.Files > 0 && st.Ffree == 0:
		m.Log.Errorf("%s is full: %d KiB and %d inodes are free", e.Dir, free>>10, st.Ffree)
		return full
	}
	return mounted
}
