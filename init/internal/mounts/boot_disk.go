package mounts

import (
	"fmt"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/fstab"
)

// bootDiskWait is how long Android's first stage waits for its disks.
const bootDiskWait = 10 * time.Second

// DiskWithPartition returns the kernel's name for the disk that has a partition with this UUID.
// It is for the first stage, in which disks have no nodes yet.
func DiskWithPartition(uuid string) (string, error) {
	var finder tagFinder
	return findOne(fstab.Tag{Name: "PARTUUID", Value: uuid}, bootDiskWait, func(tag fstab.Tag) []string {
		entries, _ := os.ReadDir("/sys/block") // a kernel may have no block layer
		var disks []string
		for _, entry := range entries {
			disks = append(disks, entry.Name())
		}
		return finder.probeAll(disks, func(disk string) []string { return probeWithoutNode(disk, tag) }, probeWait)
	})
}

// probeWithoutNode returns the name of the disk if one of its partitions has the tag.
func probeWithoutNode(disk string, tag fstab.Tag) []string {
	dir, node := "/sys/block/"+disk+"/", "/dev/.probe-"+disk
	number, _ := os.ReadFile(dir + "dev") // a disk that has gone has no number to scan
	var major, minor uint32
	if _, err := fmt.Sscanf(string(number), "%d:%d", &major, &minor); err != nil {
		return nil
	}
	_ = unix.Mknod(node, unix.S_IFBLK|0o400, int(unix.Mkdev(major, minor))) // if it fails, so does the open
	device, err := openToProbe(node)
	_ = unix.Unlink(node) // if it stays, only root can read it
	if err != nil {
		return nil
	}
	defer device.Close()
	exists := func(partition string) bool { return unix.Access(dir+partition, unix.F_OK) == nil }
	if slices.ContainsFunc(partitionsWith(tag, disk, device), exists) {
		return []string{disk}
	}
	return nil
}
