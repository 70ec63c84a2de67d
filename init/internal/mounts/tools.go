package mounts

import (
	"fmt"
	"os"

	"github.com/seinit/seinit/init/internal/mounts/blkid"
	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/config/layout"
)

// check repairs e's filesystem if it needs that, and returns any damage that remains.
func (m *Mounter) check(e fstab.Entry) error {
	tool := e.Checker()
	if !e.IsExt() {
		if m.has(tool) {
			return m.repair(e, tool, "-a")
		}
		if !e.CheckerOptional {
			m.Log.Warnf("%s: %s is not checked: there is no %s/%s", e.Pos, e.Source, layout.Bin, tool)
		}
		return nil
	}
	state, found := extState(e.Source)
	switch {
	case !found, state&(extClean|extErrors) == extClean: // the kernel replays a journal itself
		return nil
	case m.has(tool):
		return m.repair(e, tool, "-y")
	case state&extErrors != 0:
		return fmt.Errorf("the kernel has found errors on %s, and there is no %s/e2fsck to repair them",
			e.Source, layout.Bin)
	}
	return nil
}

// mayForceCheck reports whether a disk that calls itself clean, and that the kernel refuses, is one for e2fsck.
// Without a superblock it is not, since e2fsck would fall back on a copy that an earlier filesystem left.
func (m *Mounter) mayForceCheck(e fstab.Entry) bool {
	if !e.Check || !e.IsExt() || !m.has(e.Checker()) || looksSound(e) {
		return false
	}
	device, err := openToProbe(e.Source)
	if err != nil {
		return false
	}
	defer device.Close()
	fstype, _ := blkid.Filesystem(device)
	return fstype == "ext4"
}

func (m *Mounter) repair(e fstab.Entry, tool, flag string) error {
	// The two low bits of a checker's status mean that it made repairs.
	const repaired = 3
	m.Log.Infof("checking %s with %s", e.Source, tool)
	status, err := m.Run([]string{layout.Bin + "/" + tool, flag, e.Source})
	if err == nil && status&^repaired != 0 {
		err = fmt.Errorf("%s %s ended with status %d", tool, e.Source, status)
	}
	return err
}

func (m *Mounter) has(tool string) bool {
	_, err := os.Stat(layout.Bin + "/" + tool)
	return err == nil && m.Run != nil
}
