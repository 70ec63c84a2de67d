package ueventd

import (
	"errors"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/selinux/filecon"
)

// device remembers what to take away when a device goes.
type device struct {
	names
	dev uint64
	// ownsFirst is set if the first node is ueventd's. On devtmpfs it is usually the kernel's, which removes it.
	ownsFirst bool
}

// node is what each of a device's nodes should be.
type node struct {
	kind  uint32 // S_IFCHR or S_IFBLK
	dev   uint64
	label string
	permission
}

// addDevice makes a device's nodes and links. With reset, it also undoes every change to those that exist.
func (d *daemon) addDevice(e event, reset bool) {
	now := &device{names: nameDevice(e, d.Config, d.BootDevices, realSysfs), dev: e.dev, ownsFirst: d.Tmpfs}
	old := d.devices[e.devpath]
	now.links = slices.DeleteFunc(now.links, func(link string) bool {
		holder, held := d.holders[link]
		taken := held && holder != e.devpath
		if taken && old == nil {
			d.Log.Warnf("%s belongs to %s, and not also to %s", link, holder, e.devpath)
		}
		return taken
	})
	if old != nil {
		now.ownsFirst = old.ownsFirst
		d.removeNames(old, now.names)
		// A new link, such as the name of a mapped device, may bring another label.
		reset = reset || !slices.Equal(old.links, now.links)
	}
	d.devices[e.devpath] = now

	want, kind := node{kind: unix.S_IFCHR, dev: e.dev}, filecon.CharDevice
	if e.isBlock() {
		want.kind, kind = unix.S_IFBLK, filecon.BlockDevice
	}
	want.permission, want.label = permissionFor(now.names, d.nodeRules), d.labels.forDevice(now.names, kind)
	for i, name := range now.nodes {
		made, err := d.setNode(name, want, reset)
		now.ownsFirst = now.ownsFirst || made && i == 0
		if !vanished(err) {
			d.report(err, name)
		}
	}
	for _, link := range now.links {
		d.holders[link] = e.devpath
		d.report(d.setLink(link, now.target()), link)
	}
}

// renameChildren applies driver sections to the devices below one that has gained or lost its driver.
func (d *daemon) renameChildren(parent string) {
	if len(d.Config.Drivers) == 0 {
		return
	}
	for devpath := range d.devices {
		if !strings.HasPrefix(devpath, parent+"/") {
			continue
		}
		if e, ok := readDevice("/sys" + devpath); ok && e.hasNode {
			d.addDevice(e, false)
		}
	}
}

func (d *daemon) setNode(name string, want node, reset bool) (made bool, err error) {
	var st unix.Stat_t
	exists := unix.Lstat(name, &st) == nil
	isRight := exists && st.Mode&unix.S_IFMT == want.kind && st.Rdev == want.dev
	if isRight && !reset && d.applied.has(name, setting{st.Ino, want.permission}) {
		return false, nil
	}
	if err := d.makeParents(name); err != nil {
		return false, err
	}
	var kept bool
	var labelErr error
	if isRight {
		kept, labelErr = d.labels.keep(name, want.label)
	}
	if !kept {
		if exists {
			_ = unix.Unlink(name) // if it stays, Mknod says so
		}
		// With mode 0 the node is closed until it has its label and owner. One for root alone needs no chmod.
		mode := want.kind
		if want.permission == rootOnly {
			mode |= rootOnly.mode
		}
		made, labelErr = d.labels.create(name, want.label, func() error {
			return os.NewSyscallError("mknod", unix.Mknod(name, mode, int(want.dev)))
		})
		if !made {
			return false, labelErr
		}
		if err := unix.Lstat(name, &st); err != nil {
			return true, err
		}
	}
	if labelErr != nil {
		want.permission = rootOnly
	}
	d.applied.record(name, setting{st.Ino, want.permission})
	if made && want.permission == rootOnly && st.Mode&0o7777 != 0 {
		return true, labelErr // it was ready when it appeared, and an rc file may have changed it since
	}
	return made, errors.Join(labelErr, want.apply(name, &st))
}

func (d *daemon) setLink(link, target string) error {
	label := d.labels.forPath(link, filecon.Symlink)
	var st unix.Stat_t
	isRight := unix.Lstat(link, &st) == nil && st.Uid == 0 && st.Gid == 0 && readLink(link) == target
	if isRight {
		if kept, err := d.labels.keep(link, label); kept {
			return err
		}
	}
	if err := d.makeParents(link); err != nil {
		return err
	}
	_ = unix.Unlink(link) // if it stays, Symlink says so
	_, err := d.labels.create(link, label, func() error {
		return os.NewSyscallError("symlink", unix.Symlink(target, link))
	})
	return err
}

// makeParents makes and labels the folders above name. On devtmpfs the kernel makes some, but labels none.
func (d *daemon) makeParents(name string) error {
	dir := path.Dir(name)
	var st unix.Stat_t
	if dir == "/dev" || dir == "/" || d.Tmpfs && unix.Lstat(dir, &st) == nil {
		return nil
	}
	if err := d.makeParents(dir); err != nil {
		return err
	}
	made, err := d.labels.create(dir, d.labels.forPath(dir, filecon.Dir), func() error {
		if err := unix.Mkdir(dir, 0o755); err != nil && !errors.Is(err, unix.EEXIST) {
			return &fs.PathError{Op: "mkdir", Path: dir, Err: err}
		}
		return nil
	})
	if !made {
		return err
	}
	// A folder that keeps its parent's label exposes nothing, so the names inside are still made.
	d.report(err, name)
	return nil
}

func (d *daemon) removeDevice(devpath string) {
	if old := d.devices[devpath]; old != nil {
		delete(d.devices, devpath)
		d.removeNames(old, names{})
	}
}

// removeNames removes those of a device's nodes and links that are not among keep.
func (d *daemon) removeNames(old *device, keep names) {
	for _, link := range old.links {
		if slices.Contains(keep.links, link) {
			continue
		}
		delete(d.holders, link)
		if readLink(link) == old.target() {
			d.report(unix.Unlink(link), "remove "+link)
		}
	}
	for i, name := range old.nodes {
		if slices.Contains(keep.nodes, name) {
			continue
		}
		d.applied.forget(name)
		var st unix.Stat_t
		if (i > 0 || old.ownsFirst) && unix.Lstat(name, &st) == nil && st.Rdev == old.dev {
			d.report(unix.Unlink(name), "remove "+name)
		}
	}
}
