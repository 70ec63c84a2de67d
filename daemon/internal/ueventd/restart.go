package ueventd

import (
	"io/fs"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"
)

// adoptLinks lets each disk keep the links that an earlier run of ueventd gave it.
// Otherwise another disk with the same partition names could take them.
func (d *daemon) adoptLinks(found []event) {
	for _, e := range found {
		if !e.isBlock() || d.devices[e.devpath] != nil {
			continue
		}
		n := nameDevice(e, d.Config, d.BootDevices, realSysfs)
		for _, link := range n.links {
			if readLink(link) == n.target() {
				d.holders[link] = e.devpath
			}
		}
	}
}

// removeStaleNodes removes the nodes and links that an earlier run made for devices that have gone since.
func (d *daemon) removeStaleNodes() {
	inUse := map[string]bool{}
	for _, device := range d.devices {
		for _, name := range device.nodes {
			inUse[name] = true
		}
	}
	removed := map[string]bool{}
	for name, s := range d.applied.files {
		if inUse[name] || !strings.HasPrefix(name, "/dev/") {
			continue
		}
		d.applied.forget(name)
		var st unix.Stat_t
		if unix.Lstat(name, &st) == nil && st.Ino == s.inode {
			d.report(unix.Unlink(name), "remove "+name)
			removed[name] = true
		}
	}
	if len(removed) == 0 {
		return
	}
	// The function returns no error, and a folder that cannot be read holds no link of ours.
	_ = filepath.WalkDir("/dev/block", func(name string, _ fs.DirEntry, _ error) error {
		if removed[readLink(name)] {
			d.report(unix.Unlink(name), "remove "+name)
		}
		return nil
	})
}
