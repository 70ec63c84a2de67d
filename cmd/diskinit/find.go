package main

import (
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/cmd/diskinit/internal/efi"
	"github.com/seinit/seinit/cmd/diskinit/internal/gpt"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/klog"
	"github.com/seinit/seinit/internal/sys/kmod"
)

const (
	diskWait     = 30 * time.Second
	copyWait     = 10 * time.Second
	probeWait    = 5 * time.Second
	pollInterval = 10 * time.Millisecond
)

// The buses that lead to a disk on PCI, and to any disk.
var (
	pciBuses = []string{"pci", "virtio", "usb", "mmc", "scsi"}
	allBuses = append([]string{"platform", "amba", "acpi", "vmbus", "xen"}, pciBuses...)
)

// A disk is the kernel's name for one, such as nvme0n1.
type disk string

// partition follows the kernel's rule: sda1, but mmcblk0p1.
func (d disk) partition(p bootdisk.Partition) string {
	name := string(d)
	if strings.TrimRight(name, "0123456789") != name {
		name += "p"
	}
	return name + strconv.Itoa(p.Number)
}

func (d disk) node(p bootdisk.Partition) string { return "/dev/" + d.partition(p) }

// devpath is the disk's place among the machine's devices.
func (d disk) devpath() string {
	link, _ := os.Readlink("/sys/block/" + string(d)) // a disk that has gone has no place
	return link
}

// findDisk loads the drivers of the devices that are there, until the disk with the boot loader's ESP appears.
func findDisk(log *klog.Logger, loader efi.Loader) (disk, error) {
	drivers, problems := kmod.Open(path.Dir(layout.ModulesLoad))
	if err := problems.Err(); err != nil {
		return "", err
	}
	seen, probed := map[string]bool{}, map[disk]bool{}
	started := func(d disk) bool { return loader.StartedFrom(d.devpath()) }
	var found []disk
	buses := allBuses
	if loader.KnowsPlace() {
		buses = pciBuses // at first
	}
	for begin := time.Now(); time.Since(begin) < diskWait; time.Sleep(pollInterval) {
		loadDrivers(log, drivers, buses, seen)
		found = append(found, disksWith(loader.Partition, probed)...)
		// A disk in another place than the firmware's may be a copy that is quicker to appear.
		settled := !loader.KnowsPlace() || time.Since(begin) > copyWait
		if slices.ContainsFunc(found, started) || len(found) > 0 && settled {
			return choose(found, started)
		}
		buses = allBuses
	}
	return "", fmt.Errorf("no disk has the boot loader's partition %s; does the kernel have its driver?",
		loader.Partition)
}

// choose tells copies of one disk apart, or refuses them all: the wrong one would bring another system's /data.
func choose(found []disk, started func(disk) bool) (disk, error) {
	if len(found) == 1 {
		return found[0], nil
	}
	left := slices.DeleteFunc(slices.Clone(found), func(d disk) bool { return !started(d) })
	if len(left) != 1 {
		return "", fmt.Errorf("the disks %s are copies of each other, and the firmware does not say which one it "+
			"started; boot once with only one of them", found)
	}
	return left[0], nil
}

// loadDrivers goes on until no driver brings new devices. It adds those that it has dealt with to seen.
func loadDrivers(log *klog.Logger, drivers *kmod.Index, buses []string, seen map[string]bool) {
	for before := -1; before != len(seen); {
		before = len(seen)
		for _, bus := range buses {
			devices, _ := filepath.Glob("/sys/bus/" + bus + "/devices/*") // the pattern is sound
			for _, device := range devices {
				if seen[device] {
					continue
				}
				seen[device] = true
				alias := aliasOf(device)
				if alias == "" {
					continue // no module drives it
				}
				if err := drivers.LoadAlias(alias); err != nil {
					log.Lines(klog.Warning, err.Error())
				}
			}
		}
	}
}

// aliasOf returns the name by which a device in /sys asks for a module, if it has one.
func aliasOf(device string) string {
	alias, err := os.ReadFile(device + "/modalias")
	if err == nil {
		return strings.TrimSpace(string(alias))
	}
	// An SD card has no such file.
	event, _ := os.ReadFile(device + "/uevent") // the device may have gone
	for line := range strings.Lines(string(event)) {
		if value, ok := strings.CutPrefix(line, "MODALIAS="); ok {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// disksWith reads the new disks all at once, so that a dead one holds up no other.
// It adds those that answer in time to probed: one that is still spinning up is asked again at the next call.
func disksWith(esp string, probed map[disk]bool) []disk {
	entries, _ := os.ReadDir("/sys/block") // there is no such folder before the first disk
	type answer struct {
		disk   disk
		hasESP bool
	}
	answers := make(chan answer, len(entries))
	asked := 0
	for _, entry := range entries {
		d := disk(entry.Name())
		// The kernel adds the partitions some time after their disk, and Data last.
		if probed[d] || unix.Access(d.node(bootdisk.Data), unix.F_OK) != nil {
			continue
		}
		asked++
		go func() { answers <- answer{d, d.hasESP(esp)} }()
	}
	var found []disk
	for timeout := time.After(probeWait); asked > 0; asked-- {
		select {
		case a := <-answers:
			probed[a.disk] = true
			if a.hasESP {
				found = append(found, a.disk)
			}
		case <-timeout:
			return found
		}
	}
	return found
}

func (d disk) hasESP(guid string) bool {
	f, table, err := d.open(os.O_RDONLY)
	if err != nil {
		return false
	}
	defer f.Close()
	return table.GUID(bootdisk.ESP.Number) == guid
}

func (d disk) open(mode int) (*os.File, *gpt.Table, error) {
	f, err := os.OpenFile("/dev/"+string(d), mode, 0)
	if err != nil {
		return nil, nil, err
	}
	size, _ := f.Seek(0, io.SeekEnd) // a disk with no size has no table
	table, err := gpt.Read(f, size)
	if err != nil {
		f.Close()
		return nil, nil, fmt.Errorf("%s: %w", d, err)
	}
	return f, table, nil
}
