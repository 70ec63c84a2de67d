package ueventd

import (
	"os"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/internal/sys/mtd"
)

// permission is who may use a file.
type permission struct{ mode, uid, gid uint32 }

var rootOnly = permission{mode: 0o600}

type rule struct {
	ueventdrc.Rule
	permission
}

// resolve looks up the owners of rules. A rule with an unknown owner still hides earlier
// rules, which may be wider, but lets only root in.
func (d *daemon) resolve(parsed []ueventdrc.Rule) []rule {
	rules := make([]rule, len(parsed))
	for i, r := range parsed {
		uid, gid, err := d.Owner(r.User, r.Group)
		rules[i] = rule{r, permission{r.Mode, uid, gid}}
		if err != nil {
			d.Log.Errorf("%v", r.Pos.Errorf("%v; only root may use %s", err, r.Pattern))
			rules[i].permission = rootOnly
		}
		if name, ok := r.Pattern.Partition(); ok {
			if n, err := mtd.Number(name); err != nil {
				d.Log.Warnf("%s: %v", r.Pos, err)
			} else {
				rules[i].Pattern = ueventdrc.Literal("/dev/mtd" + n)
			}
		}
	}
	return rules
}

// apply changes what differs between p and st, the state of the file at path.
func (p permission) apply(path string, st *unix.Stat_t) error {
	mode := st.Mode & 0o7777
	if st.Uid != p.uid || st.Gid != p.gid {
		// The new owner must not get the old mode, even for a moment.
		if mode&^p.mode != 0 {
			mode &= p.mode
			if err := unix.Chmod(path, mode); err != nil {
				return os.NewSyscallError("chmod", err)
			}
		}
		if err := unix.Lchown(path, int(p.uid), int(p.gid)); err != nil {
			return os.NewSyscallError("chown", err)
		}
	}
	if mode == p.mode {
		return nil
	}
	return os.NewSyscallError("chmod", unix.Chmod(path, p.mode))
}
