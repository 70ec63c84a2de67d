package mounts

import (
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/init/internal/mounts/blkid"
	"github.com/seinit/seinit/internal/config/fstab"
)

const (
	blockDir = "/dev/block"
	// probeWait is how long a disk may take to give its first sectors.
	probeWait = 5 * time.Second
)

// A tagFinder finds the device that a source such as LABEL=data stands for.
type tagFinder struct {
	// reading holds the devices whose read has not returned. A dead disk is thus waited for only once.
	reading sync.Map
}

// find waits up to limit for exactly one device to have the tag.
func (f *tagFinder) find(tag fstab.Tag, limit time.Duration) (string, error) {
	name, err := findOne(tag, limit, f.search)
	return blockDir + "/" + name, err
}

// findOne repeats search until it finds something or the time is up, and chooses among what it has found.
func findOne(tag fstab.Tag, limit time.Duration, search func(fstab.Tag) []string) (string, error) {
	deadline := time.Now().Add(limit)
	found := search(tag)
	for len(found) == 0 && time.Now().Before(deadline) {
		time.Sleep(100 * time.Millisecond)
		found = search(tag)
	}
	// Among several, drop those on USB, since anyone can plug in a disk with the same label.
	// Then drop the members of a mirror, each of which shows the mirror's filesystem too.
	for _, isWeak := range []func(string) bool{isOnUSB, isHeld} {
		if len(found) < 2 {
			break
		}
		if others := slices.DeleteFunc(slices.Clone(found), isWeak); len(others) > 0 {
			found = others
		}
	}
	switch len(found) {
	case 0:
		return "", fmt.Errorf("no device has %s", tag)
	case 1:
		return found[0], nil
	}
	slices.Sort(found)
	return "", fmt.Errorf("%s is ambiguous: %s all have it", tag, strings.Join(found, ", "))
}

// search returns the names of the block devices that have the tag.
func (f *tagFinder) search(tag fstab.Tag) []string {
	names := blockDevices()
	found := f.probeAll(names, func(name string) []string { return probe(name, tag) }, probeWait)
	// A partition table may list a partition that the kernel does not show.
	return slices.DeleteFunc(found, func(name string) bool { return !slices.Contains(names, name) })
}

// probeAll probes all devices at once, and returns what those that answer within limit have found.
func (f *tagFinder) probeAll(names []string, probe func(name string) []string, limit time.Duration) []string {
	results := make(chan []string, len(names))
	started := 0
	for _, name := range names {
		if _, stuck := f.reading.LoadOrStore(name, true); stuck {
			continue
		}
		started++
		go func() {
			matches := probe(name)
			f.reading.Delete(name)
			results <- matches
		}()
	}
	var found []string
	timeout := time.After(limit)
	for range started {
		select {
		case matches := <-results:
			found = append(found, matches...)
		case <-timeout:
			return found
		}
	}
	return found
}

func blockDevices() []string {
	entries, _ := os.ReadDir(blockDir) // a machine without disks has no such folder
	var names []string
	for _, entry := range entries {
		if entry.Type() == fs.ModeDevice {
			names = append(names, entry.Name())
		}
	}
	return names
}

// probe returns the name of the device if its filesystem has the tag, or those of its partitions that have it.
func probe(name string, tag fstab.Tag) []string {
	device, err := openToProbe(blockDir + "/" + name)
	if err != nil {
		return nil
	}
	defer device.Close()
	if !tag.OfPartition() {
		if _, id := blkid.Filesystem(device); tag.Matches(id.Label, id.UUID) {
			return []string{name}
		}
		return nil
	}
	return partitionsWith(tag, name, device)
}

// openToProbe sets O_NONBLOCK, which keeps a drive from closing its tray.
func openToProbe(path string) (*os.File, error) {
	return os.OpenFile(path, os.O_RDONLY|unix.O_NONBLOCK, 0)
}

func partitionsWith(tag fstab.Tag, name string, device *os.File) []string {
	var matches []string
	for _, p := range blkid.Partitions(device) {
		if tag.Matches(p.Label, p.UUID) {
			matches = append(matches, partitionName(name, p.Number))
		}
	}
	return matches
}

// partitionName follows the kernel's rule: sda1, but mmcblk0p1.
func partitionName(disk string, number int) string {
	if strings.TrimRight(disk, "0123456789") != disk {
		disk += "p"
	}
	return fmt.Sprint(disk, number)
}

func isOnUSB(name string) bool {
	devpath, _ := os.Readlink("/sys/class/block/" + name) // a device that has gone is on no bus
	return strings.Contains(devpath, "/usb")
}

// isHeld reports whether a device is part of a mapped device or a RAID array.
func isHeld(name string) bool {
	holders, _ := os.ReadDir("/sys/class/block/" + name + "/holders") // a device that has gone has none
	return len(holders) > 0
}
