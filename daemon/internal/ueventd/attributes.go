package ueventd

import (
	"path"
	"slices"

	"golang.org/x/sys/unix"
)

// setAttributes applies the /sys rules that name the device, by its own path or its class's or bus's.
// Without reset, an attribute that has had its rule applied is left as it is now.
func (d *daemon) setAttributes(e event, reset bool) {
	if len(d.sysRules) == 0 {
		return
	}
	base := path.Base(e.devpath)
	dirs := []string{
		"/sys" + e.devpath,
		"/sys/class/" + e.subsystem + "/" + base,
		"/sys/bus/" + e.subsystem + "/devices/" + base,
	}
	wanted := map[string]permission{} // the last rule for each attribute
	for _, r := range d.sysRules {
		if slices.ContainsFunc(dirs, r.Pattern.Match) {
			wanted[dirs[0]+"/"+r.Attribute] = r.permission
		}
	}
	for file, perm := range wanted {
		if err := d.setAttribute(file, perm, reset); !vanished(err) {
			d.report(err, file)
		}
	}
}

func (d *daemon) setAttribute(file string, perm permission, reset bool) error {
	var st unix.Stat_t
	if err := unix.Lstat(file, &st); err != nil {
		return err
	}
	wanted := setting{st.Ino, perm}
	if st.Mode&unix.S_IFMT == unix.S_IFLNK || !reset && d.applied.has(file, wanted) {
		return nil
	}
	d.applied.record(file, wanted)
	return perm.apply(file, &st)
}
