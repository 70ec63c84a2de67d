package ueventd

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"

	"golang.org/x/sys/unix"
)

// device remembers what to take away when a device goes.
type device struct {
	names
	dev uint64
	// madeFirst is set if the first node is ours. Otherwise the kernel removes it.
	madeFirst bool
}

// addDevice makes a device's nodes and links. With correct, it also mends those that exist.
func (d *daemon) addDevice(e event, correct bool) {
	now := &device{names: nameDevice(e, d.Config, d.BootDevices, realSysfs), dev: e.dev}
	if old := d.devices[e.devpath]; old != nil {
		if old.dev == now.dev && slices.Equal(old.nodes, now.nodes) && slices.Equal(old.links, now.links) {
			if !correct {
				return
			}
			now = old
		} else {
			d.removeDevice(e.devpath)
		}
	}
	d.devices[e.devpath] = now
	kind, mode := uint32(unix.S_IFCHR), fs.ModeDevice|fs.ModeCharDevice
	if e.isBlock() {
		kind, mode = unix.S_IFBLK, fs.ModeDevice
	}
	now.links = slices.DeleteFunc(now.links, func(link string) bool {
		holder, taken := d.holders[link]
		if taken = taken && holder != e.devpath; taken {
			d.Log.Warnf("%s belongs to %s, and not also to %s", link, holder, e.devpath)
		}
		return taken
	})
	perm, label := permissionFor(now.names, d.nodeRules), d.labels.forDevice(now.names, mode)
	for i, node := range now.nodes {
		made, err := d.setNode(node, kind, e.dev, perm, label)
		now.madeFirst = now.madeFirst || made && i == 0
		if !vanished(err) {
			d.report(err, node)
		}
	}
	for _, link := range now.links {
		d.holders[link] = e.devpath
		d.report(d.setLink(link, now.nodes[len(now.nodes)-1]), link)
	}
}

func (d *daemon) setNode(node string, kind uint32, dev uint64, perm permission, label string) (made bool, err error) {
	if err := d.makeParents(node); err != nil {
		return false, err
	}
	var st unix.Stat_t
	if err := unix.Lstat(node, &st); err != nil || st.Mode&unix.S_IFMT != kind || st.Rdev != dev {
		if err == nil {
			if err := unix.Unlink(node); err != nil {
				return false, os.NewSyscallError("unlink", err)
			}
		}
		// With mode 0 the node is closed until it has its label and owner.
		if err := unix.Mknod(node, kind, int(dev)); err != nil {
			return false, os.NewSyscallError("mknod", err)
		}
		made, st = true, unix.Stat_t{}
	}
	if err := d.labels.set(node, label); err != nil {
		return made, errors.Join(err, rootOnly.apply(node, &st))
	}
	return made, perm.apply(node, &st)
}

func (d *daemon) setLink(link, target string) error {
	if err := d.makeParents(link); err != nil {
		return err
	}
	if readLink(link) != target {
		_ = unix.Unlink(link) // if it stays, Symlink says so
		if err := unix.Symlink(target, link); err != nil {
			return os.NewSyscallError("symlink", err)
		}
	}
	var st unix.Stat_t
	if unix.Lstat(link, &st) == nil && (st.Uid != 0 || st.Gid != 0) {
		if err := unix.Lchown(link, 0, 0); err != nil {
			return os.NewSyscallError("chown", err)
		}
	}
	return d.labels.restore(link, fs.ModeSymlink)
}

// makeParents makes and labels the folders above name. The kernel makes some, but labels none.
func (d *daemon) makeParents(name string) error {
	dir := path.Dir(name)
	if dir == "/dev" || dir == "/" {
		return nil
	}
	if err := d.makeParents(dir); err != nil {
		return err
	}
	if err := unix.Mkdir(dir, 0o755); err != nil && !errors.Is(err, unix.EEXIST) {
		return &fs.PathError{Op: "mkdir", Path: dir, Err: err}
	}
	// A folder that keeps its parent's label exposes nothing, so the names inside are still made.
	d.report(d.labels.restore(dir, fs.ModeDir), name)
	return nil
}

func (d *daemon) removeDevice(devpath string) {
	old := d.devices[devpath]
	if old == nil {
		return
	}
	delete(d.devices, devpath)
	for _, link := range old.links {
		delete(d.holders, link)
		if readLink(link) == old.nodes[len(old.nodes)-1] {
			d.report(unix.Unlink(link), "remove "+link)
		}
	}
	for i, node := range old.nodes {
		var st unix.Stat_t
		if (i > 0 || old.madeFirst) && unix.Lstat(node, &st) == nil && st.Rdev == old.dev {
			d.report(unix.Unlink(node), "remove "+node)
		}
	}
}

// setAttributes applies every /sys rule that names the device, by its own path or its class's or bus's.
func (d *daemon) setAttributes(e event) {
	if len(d.sysRules) == 0 {
		return
	}
	base := path.Base(e.devpath)
	paths := []string{"/sys" + e.devpath, "/sys/class/" + e.subsystem + "/" + base, "/sys/bus/" + e.subsystem + "/devices/" + base}
	for _, r := range d.sysRules {
		if !slices.ContainsFunc(paths, r.Pattern.Match) {
			continue
		}
		file := paths[0] + "/" + r.Attribute
		var st unix.Stat_t
		err := unix.Lstat(file, &st)
		if err == nil && st.Mode&unix.S_IFMT != unix.S_IFLNK {
			err = r.apply(file, &st)
		}
		if !vanished(err) {
			d.report(err, file)
		}
	}
}
