package ueventd

import (
	"fmt"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/ueventdrc"
	"github.com/seinit/seinit/textfile"
)

var (
	config, _ = ueventdrc.Parse(textfile.File{Text: `subsystem graphics
	devname uevent_devpath
	dirname /dev/graphics
driver special
	devname sys_name
/dev/hw_random 0440 root root
/dev/block/by-name/* 0660 root root
/dev/sda1 0400 root root
`})
	board = sysfs{
		read: func(string) string { return "../my name" },
		linkedName: func(link string) string {
			if link == "/sys/devices/bound/fb0/device/driver" {
				return "special"
			}
			if slices.Contains([]string{"soc", "1d84000.ufshc", "xhci"}, path.Base(path.Dir(link))) {
				return "platform"
			}
			if path.Base(path.Dir(link)) == "5000.mmci" {
				return "amba"
			}
			return ""
		},
	}
)

func TestNames(t *testing.T) {
	const (
		ufs = "SUBSYSTEM=block PARTNAME=boot DEVPATH=/devices/platform/soc/1d84000.ufshc/host0/block/sdb/sdb1"
		usb = "SUBSYSTEM=block PARTNAME=boot DEVPATH=/devices/platform/xhci/usb1/1-1/block/sda/sda1"

		ufsNames = "sdb1 block/sdb1 block/platform/soc/1d84000.ufshc/sdb1 block/platform/soc/1d84000.ufshc/by-name/boot"
		usbNames = "sda1 block/sda1 block/platform/xhci/sda1 block/platform/xhci/by-name/boot"
	)
	var rules []rule
	for _, r := range config.Nodes {
		rules = append(rules, rule{r, permission{mode: r.Mode}})
	}
	for _, c := range []struct {
		event, bootDevices, want string
		mode                     uint32
	}{
		{ufs, "", ufsNames + " block/by-name/boot", 0o660},
		{ufs, "xhci", ufsNames, 0o600},
		{usb, "", usbNames, 0o400},
		{usb, "xhci", usbNames + " block/by-name/boot", 0o400},
		{"SUBSYSTEM=block DEVPATH=/devices/virtual/block/dm-0", "", "dm-0 block/dm-0 block/mapper/.._my_name", 0o600},
		{"SUBSYSTEM=block DEVPATH=/devices/virtual/block/loop0/p PARTNAME=..", "", "p block/p", 0o600},
		{"SUBSYSTEM=misc DEVPATH=/devices/virtual/misc/hw_random DEVNAME=hwrng", "", "hwrng", 0o440},
		{"SUBSYSTEM=graphics DEVPATH=/devices/x/fb0 DEVNAME=fb/0", "", "fb/0 graphics/fb0", 0o600},
		{"SUBSYSTEM=graphics DRIVER=special DEVPATH=/devices/x/fb0", "", "fb0 .._my_name", 0o600},
		{"SUBSYSTEM=graphics DEVPATH=/devices/bound/fb0", "", "fb0 .._my_name", 0o600},
		{"SUBSYSTEM=block DEVPATH=/devices/platform/xhci/sdc", "xhci",
			"sdc block/sdc block/platform/xhci/sdc block/by-name/sdc", 0o660},
		{"SUBSYSTEM=block DEVPATH=/devices/platform/soc/5000.mmci/block/mmcblk0", "",
			"mmcblk0 block/mmcblk0 block/platform/soc/5000.mmci/mmcblk0", 0o600},
		{"SUBSYSTEM=block DEVPATH=/devices/vbd-768/block/xvda", "768",
			"xvda block/xvda block/vbd/768/xvda block/by-name/xvda block/by-name/metadata", 0o660},
	} {
		boot := bootDevicesOf(map[string]string{
			"ro.boot.boot_devices": c.bootDevices, "ro.boot.partition_map": "vdz,cache;xvda,metadata",
		})
		n := nameDevice(parseEvent(c.event, " "), config, boot, board)
		got := strings.ReplaceAll(strings.Join(slices.Concat(n.nodes, n.links), " "), "/dev/", "")
		if mode := permissionFor(n, rules).mode; got != c.want || mode != c.mode {
			t.Errorf("%s\ngot  %s %o\nwant %s %o", c.event, got, mode, c.want, c.mode)
		}
	}
}

// bootDevicesOf takes the values of properties and files.
func bootDevicesOf(values map[string]string) BootDevices {
	get := func(name string) string { return values[name] }
	return findBootDevices(get, get)
}

func TestEverySpellingOfBootDevices(t *testing.T) {
	const plural, singular, tree = "ro.boot.boot_devices", "ro.boot.boot_device", deviceTreeBootDevices
	const both = "soc/a b"
	for name, c := range map[string]struct {
		values map[string]string
		want   string
	}{
		"a comma list":               {map[string]string{plural: "soc/a,b"}, both},
		"a list in bootconfig":       {map[string]string{plural: "soc/a, b"}, both},
		"a string in bootconfig":     {map[string]string{plural: "soc/a b"}, both},
		"a comma in a name":          {map[string]string{plural: "soc/qcom,mmc, b"}, "b soc/qcom,mmc"},
		"the singular in bootconfig": {map[string]string{singular: "soc/a, b"}, both},
		"paths in /sys":              {map[string]string{plural: "/devices/platform/soc/a,/sys/devices/b/"}, both},
		"a string in a device tree":  {map[string]string{tree: "soc/a,b\x00"}, both},
		"a list in a device tree":    {map[string]string{tree: "soc/a\x00b\x00"}, both},
		"over the device tree":       {map[string]string{tree: "soc/a\x00", plural: "b"}, "b"},
		"under a partition's UUID":   {map[string]string{plural: "b", layout.BootPartUUID: "1"}, ""},
		"the singular more than once": {map[string]string{
			"/proc/cmdline": "androidboot.boot_device=soc/a androidboot.boot_device=b", singular: "soc/a",
		}, both},
	} {
		boot := bootDevicesOf(c.values)
		got := slices.DeleteFunc([]string{"soc/a", "b", "soc/qcom,mmc", "soc", ""}, func(controller string) bool {
			return !boot.include("/devices/x/block/sda", controller)
		})
		if strings.Join(got, " ") != c.want || !boot.named {
			t.Errorf("%s: got %q, want %s", name, got, c.want)
		}
	}
}

func TestTheRecordOutlivesARun(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "record")
	// The first needs several links, and the second must leave none of them behind.
	for _, count := range []int{500, 1} {
		saved := applied{dir: dir, files: map[string]setting{}}
		for i := range count {
			saved.record(fmt.Sprint("/dev/a b\n", i), setting{uint64(i), permission{0o660, 1, 2}})
		}
		if err := saved.save(); err != nil {
			t.Fatal(err)
		}
		if got := loadApplied(dir).files; !maps.Equal(got, saved.files) {
			t.Errorf("saved %d files, and loaded %d", count, len(got))
		}
	}
}

func TestAPartitionNameCannotImitateAField(t *testing.T) {
	e := parseEvent("MAJOR=8\nMINOR=1\nDEVNAME=sda1\nPARTNAME=x\nDEVNAME=null\nMAJOR=1", "\n")
	if e.devname != "sda1" || e.dev != 0x801 {
		t.Errorf("%+v", e)
	}
}

func FuzzEvent(f *testing.F) {
	f.Add("SUBSYSTEM=block DEVPATH=/devices/pci0/0/block/a DEVNAME=a/b PARTNAME=c MAJOR=1 MINOR=2")
	f.Fuzz(func(t *testing.T, text string) {
		e := parseEvent(text, " ")
		if !e.valid() {
			return
		}
		n := nameDevice(e, config, BootDevices{}, board)
		for _, name := range slices.Concat(n.nodes, n.links) {
			if !strings.HasPrefix(name, "/dev/") || path.Clean(name) != name {
				t.Errorf("%q is not a path in /dev", name)
			}
		}
	})
}
