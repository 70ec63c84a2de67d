// Package fat repairs the ESP after a power cut.
//
// Linux writes a file's name and its chain of clusters in no safe order. So a cut can leave a name that leads to free
// clusters, which another file may get; clusters that have no name; and from a rename, a second name or an empty one.
// fsck.fat would not do: of two files that share clusters, it may cut the kernel image short.
package fat

import (
	"errors"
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

	// The short names of the one folder that a system writes to, of its parent, and of the suffix of kernel images.
	imageFolder, efiFolder, imageSuffix = "LINUX      ", "EFI        ", "EFI"
)

// Repair mends a FAT32 filesystem if Linux has not unmounted it, and reports whether that was so.
// It removes the files in EFI/Linux that are not whole, and frees the clusters that no file has.
// At damage that no power cut explains, it fails and writes nothing. A repair that is cut off can be repeated.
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
	var images, besideImages, elsewhere []entry
	for folders := []entry{{start: v.root}}; len(folders) > 0; folders = folders[1:] {
		folder := folders[0]
		entries, err := v.readFolder(folder)
		if err != nil {
			return nil, err
		}
		for _, e := range entries {
			switch {
			case e.name == "":
				broken = append(broken, e)
			case e.isFolder:
				folders = append(folders, e)
			case folder.name != imageFolder || folder.parent != efiFolder:
				elsewhere = append(elsewhere, e)
			case strings.HasSuffix(e.name, imageSuffix):
				images = append(images, e)
			default:
				besideImages = append(besideImages, e)
			}
		}
	}
	if len(images)+len(besideImages) > maxFiles {
		return nil, fmt.Errorf("EFI/Linux has more than %d files", maxFiles)
	}
	// A kernel image was whole before it got its name, so it comes first where two files have one cluster.
	brokenImages := slices.DeleteFunc(slices.Clone(images), v.claimFile)
	if len(brokenImages) == len(images) {
		return nil, errors.New("no kernel image looks whole, though one has been started")
	}
	for _, e := range elsewhere {
		if e.start != 0 && !v.claimFile(e) {
			return nil, fmt.Errorf("the file %q is damaged", e.name)
		}
	}
	return slices.Concat(broken, brokenImages, slices.DeleteFunc(besideImages, v.claimFile)), nil
}

func (v *volume) claimFile(e entry) bool {
	if e.size == 0 {
		return false
	}
	_, ok := v.claim(e.start, e.size)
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
