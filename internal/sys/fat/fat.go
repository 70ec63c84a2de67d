// Package fat repairs the ESP after a power cut.
//
// Linux writes a file's name and its chain of clusters in no safe order. So a cut can leave a name that leads to free
// clusters, which another file may get; clusters that have no name; and from a rename, a second name or an empty one.
// fsck.fat would not do: of two files that share clusters, it may cut the kernel image short.
package fat

import (
	"fmt"
	"io"
	"slices"
	"strings"
)

// A Device holds a filesystem that is not mounted.
type Device interface {
	io.ReaderAt
	io.WriterAt
	Sync() error
}

const (
	// Linux sets this bit of the boot sector while it has the filesystem mounted for writing.
	stateAt, mounted = 65, 1
	deleted          = 0xe5

	// The short names of the one folder that a system writes to, and of the suffix of its kernel images.
	imageFolder, imageSuffix = "LINUX      ", "EFI"
)

// Repair mends a FAT32 filesystem if Linux has not unmounted it, and reports whether that was so.
// It removes the files in the folder Linux that are not whole, and frees the clusters that no file has.
// Damage elsewhere is an error, and nothing is written. A repair that is cut off can be repeated.
func Repair(d Device) (needed bool, err error) {
	boot := make([]byte, sectorSize)
	if _, err := d.ReadAt(boot, 0); err != nil || boot[stateAt]&mounted == 0 {
		return false, err
	}
	v, err := open(d, boot)
	if err != nil {
		return true, err
	}
	broken, err := v.claimAll()
	if err != nil {
		return true, err
	}
	boot[stateAt] &^= mounted
	for _, step := range []func() error{
		func() error { return v.remove(broken) },
		v.freeTheRest,
		func() error { return v.write(boot, 0) },
	} {
		if err := step(); err != nil {
			return true, err
		}
		if err := d.Sync(); err != nil {
			return true, err
		}
	}
	return true, nil
}

// claimAll keeps the clusters of all that is whole, and returns the other entries.
func (v *volume) claimAll() (broken []entry, err error) {
	var images, others []entry
	for folders := []entry{{start: v.root}}; len(folders) > 0; folders = folders[1:] {
		entries, err := v.readFolder(folders[0].start)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			switch {
			case e.name == "":
				broken = append(broken, e)
			case e.isFolder:
				folders = append(folders, e)
			case folders[0].name == imageFolder && strings.HasSuffix(e.name, imageSuffix):
				images = append(images, e)
			case folders[0].name == imageFolder:
				others = append(others, e)
			case e.start != 0 && !v.claimFile(e):
				return nil, fmt.Errorf("the file %q is damaged", e.name)
			}
		}
	}
	// A kernel image was whole before it got its name, so it comes first where two files have one cluster.
	return append(broken, slices.DeleteFunc(append(images, others...), v.claimFile)...), nil
}

func (v *volume) claimFile(e entry) bool {
	_, ok := v.claim(e.start, func(size int64) bool { return e.size > 0 && size >= e.size })
	return ok
}

func (v *volume) write(data []byte, at int64) error {
	_, err := v.WriteAt(data, at)
	return err
}

func (v *volume) remove(entries []entry) error {
	for _, e := range entries {
		for _, at := range slices.Backward(e.places) {
			if err := v.write([]byte{deleted}, at); err != nil {
				return err
			}
		}
	}
	return nil
}

// freeTheRest also makes all copies of the table the same, and corrects the count of free clusters.
func (v *volume) freeTheRest() error {
	const freeCountAt = 488
	var free uint32
	for cluster := uint32(firstCluster); int(cluster) < len(v.kept); cluster++ {
		if !v.kept[cluster] && v.next(cluster) != badCluster {
			le.PutUint32(v.table[4*cluster:], 0)
			free++
		}
	}
	for n := range v.tables {
		if err := v.write(v.table, v.tablesAt+n*int64(len(v.table))); err != nil {
			return err
		}
	}
	return v.write(le.AppendUint32(nil, free), v.infoAt+freeCountAt)
}
