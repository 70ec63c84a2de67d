package ueventd

import (
	"path"
	"slices"
	"strings"
	"testing"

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
	} {
		n := nameDevice(parseEvent(c.event, " "), config, strings.Fields(c.bootDevices), board)
		got := strings.ReplaceAll(strings.Join(slices.Concat(n.nodes, n.links), " "), "/dev/", "")
		if mode := permissionFor(n, rules).mode; got != c.want || mode != c.mode {
			t.Errorf("%s\ngot  %s %o\nwant %s %o", c.event, got, mode, c.want, c.mode)
		}
	}
}

func TestEverySpellingOfBootDevices(t *testing.T) {
	for name, c := range map[string]struct{ cmdline, plural, singular string }{
		"a comma list":               {plural: "soc/a,b"},
		"a list in bootconfig":       {plural: "soc/a, b"},
		"a string in bootconfig":     {plural: "soc/a b"},
		"the singular in bootconfig": {singular: "soc/a, b"},
		"paths in /sys":              {plural: "/devices/platform/soc/a,/sys/devices/b/"},
		"the singular more than once": {
			cmdline: "androidboot.boot_device=soc/a androidboot.boot_device=b", singular: "soc/a",
		},
	} {
		if got := bootDevices(c.cmdline, c.plural, c.singular); !slices.Equal(got, []string{"b", "soc/a"}) {
			t.Errorf("%s: got %q", name, got)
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
		n := nameDevice(e, config, nil, board)
		for _, name := range slices.Concat(n.nodes, n.links) {
			if !strings.HasPrefix(name, "/dev/") || path.Clean(name) != name {
				t.Errorf("%q is not a path in /dev", name)
			}
		}
	})
}
