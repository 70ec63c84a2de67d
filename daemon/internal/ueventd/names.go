package ueventd

import (
	"cmp"
	"path"
	"slices"
	"strings"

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
	subsystem func(devpath string) string
	read      func(file string) string
}

var realSysfs = sysfs{subsystemOf, readSmall}

func nameDevice(e event, config *ueventdrc.Config, bootDevices []string, sys sysfs) names {
	base := path.Base(e.devpath)
	n := names{nodes: []string{"/dev/" + cmp.Or(e.devname, base)}, alias: "/dev/" + base}
	if e.isBlock() {
		n.nodes = append(n.nodes, "/dev/block/"+base)
		n.links = blockLinks(e, bootDevices, sys)
		return n
	}
	section, ok := config.Drivers[e.driver]
	if !ok {
		section, ok = config.Subsystems[e.subsystem]
	}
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

func blockLinks(e event, bootDevices []string, sys sysfs) []string {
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
	name := safeName(e.partition)
	if name == "" {
		return links
	}
	if controller != "" {
		links = append(links, dir+"/by-name/"+name)
	}
	// Anyone can plug in a disk whose partition is called userdata.
	if slices.Contains(bootDevices, controller) || len(bootDevices) == 0 && !strings.Contains(e.devpath, "/usb") {
		links = append(links, "/dev/block/by-name/"+name)
	}
	return links
}

// controllerOf names the nearest platform device above a disk, or else its PCI slot.
func controllerOf(devpath string, sys sysfs) (bus, name string) {
	rest := strings.TrimPrefix(devpath, "/devices/")
	if strings.HasPrefix(rest, "virtual/") {
		return "", ""
	}
	if parts := strings.SplitN(rest, "/", 3); len(parts) == 3 && strings.HasPrefix(rest, "pci") {
		return "pci", parts[0] + "/" + parts[1]
	}
	for dir := path.Dir(rest); dir != "." && dir != "/"; dir = path.Dir(dir) {
		if sys.subsystem("/devices/"+dir) == "platform" {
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
	for _, r := range slices.Backward(rules) {
		match := r.Pattern.Match
		if slices.ContainsFunc(n.nodes, match) || slices.ContainsFunc(n.links, match) || n.alias != n.nodes[0] && match(n.alias) {
			return r.permission
		}
	}
	return rootOnly
}
