package ueventd

import (
	"cmp"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/ueventdrc"
)

// names is everything that a device is called in /dev.
type names struct {
	// nodes starts with the kernel's own. Links lead to the last.
	nodes, links []string
	// alias is Android's default name. Rules may use it, though nothing is made there.
	alias string
}

// sysfs is the part of /sys that naming reads.
type sysfs struct {
	linkedName func(link string) string
	read       func(file string) string
}

var realSysfs = sysfs{linkedName, readSmall}

func nameDevice(e event, config *ueventdrc.Config, boot BootDevices, sys sysfs) names {
	base := path.Base(e.devpath)
	n := names{nodes: []string{"/dev/" + cmp.Or(e.devname, base)}, alias: "/dev/" + base}
	if e.isBlock() {
		n.nodes = append(n.nodes, "/dev/block/"+base)
		n.links = blockLinks(e, boot, sys)
		return n
	}
	section, ok := sectionFor(e, config, sys)
	if !ok {
		return n
	}
	name := cmp.Or(e.devname, base)
	switch section.Name {
	case ueventdrc.FromDevpath:
		name = base
	case ueventdrc.FromSysName:
		name = cmp.Or(safeName(sys.read("/sys"+e.devpath+"/name")), name)
	}
	if node := path.Join(section.Dir, name); node != n.nodes[0] {
		n.nodes = append(n.nodes, node)
	}
	return n
}

// sectionFor prefers a section for the device's driver to one for its subsystem.
func sectionFor(e event, config *ueventdrc.Config, sys sysfs) (ueventdrc.Section, bool) {
	if len(config.Drivers) > 0 {
		// Most nodes belong to a class device such as rtc0, and the driver is bound to the hardware behind it.
		for _, driver := range []string{e.driver, sys.linkedName("/sys" + e.devpath + "/device/driver")} {
			if section, ok := config.Drivers[driver]; ok {
				return section, true
			}
		}
	}
	section, ok := config.Subsystems[e.subsystem]
	return section, ok
}

func blockLinks(e event, boot BootDevices, sys sysfs) []string {
	base := path.Base(e.devpath)
	if strings.HasPrefix(e.devpath, "/devices/virtual/block/dm-") {
		if name := safeName(sys.read("/sys" + e.devpath + "/dm/name")); name != "" {
			return []string{"/dev/block/mapper/" + name}
		}
	}
	var links []string
	bus, controller := controllerOf(e.devpath, sys)
	dir := "/dev/block/" + bus + "/" + controller
	if controller != "" {
		links = append(links, dir+"/"+base)
	}
	isBootDevice := boot.include(e.devpath, controller)
	name := safeName(e.partition)
	// This gives file_contexts one name for all through which a slot can be written, the whole disk included.
	if isBootDevice && boot.hasSlots && name != bootdisk.Data.Name {
		links = append(links, "/dev/block/slots/"+base)
	}
	if name == "" {
		if isBootDevice {
			links = append(links, "/dev/block/by-name/"+base)
		}
		if mapped := safeName(boot.partitionNames[base]); isBootDevice && mapped != "" {
			links = append(links, "/dev/block/by-name/"+mapped)
		}
		return links
	}
	if controller != "" {
		links = append(links, dir+"/by-name/"+name)
	}
	// Anyone can plug in a disk whose partition is called userdata.
	if isBootDevice || !boot.named && !strings.Contains(e.devpath, "/usb") {
		links = append(links, "/dev/block/by-name/"+name)
	}
	return links
}

// controllerOf names the nearest platform device above a disk, or else its PCI slot or its number under Xen.
func controllerOf(devpath string, sys sysfs) (bus, name string) {
	rest := strings.TrimPrefix(devpath, "/devices/")
	parts := strings.SplitN(rest, "/", 3)
	switch {
	case parts[0] == "virtual":
		return "", ""
	case len(parts) == 3 && strings.HasPrefix(rest, "pci"):
		return "pci", parts[0] + "/" + parts[1]
	case len(parts) == 3 && strings.HasPrefix(rest, "vbd-"):
		return "vbd", safeName(strings.TrimPrefix(parts[0], "vbd-"))
	}
	for dir := path.Dir(rest); dir != "." && dir != "/"; dir = path.Dir(dir) {
		// Android counts the devices of ARM's own bus as platform devices.
		if bus := sys.linkedName("/sys/devices/" + dir + "/subsystem"); bus == "platform" || bus == "amba" {
			return "platform", strings.TrimPrefix(dir, "platform/")
		}
	}
	return "", ""
}

// safeName makes one part of a path from text that a device supplied.
func safeName(text string) string {
	if text == "." || text == ".." {
		return ""
	}
	name := []byte(text)
	for i, c := range name {
		if !strings.Contains("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-.", string(c)) {
			name[i] = '_'
		}
	}
	return string(name)
}

// permissionFor finds the last rule for any of a device's names. All its nodes get the same,
// as each opens the same device.
func permissionFor(n names, rules []rule) permission {
	all := slices.Concat(n.nodes, n.links)
	if !slices.Contains(all, n.alias) {
		all = append(all, n.alias)
	}
	for _, r := range slices.Backward(rules) {
		if slices.ContainsFunc(all, r.Pattern.Match) {
			return r.permission
		}
	}
	return rootOnly
}

// target returns the node that the links lead to.
func (n names) target() string { return n.nodes[len(n.nodes)-1] }
