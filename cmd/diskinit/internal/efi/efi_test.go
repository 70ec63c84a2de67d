package efi

import (
	"strings"
	"testing"
	"testing/fstest"
)

func wide(ascii string) string {
	return strings.Join(strings.Split(ascii, ""), "\x00") + "\x00\x00\x00"
}

// option starts the disk at PciRoot(0)/Pci(0x1c,2)/Pci(0,0).
var option = "\x01\x00\x00\x00\x1c\x00" + wide("UEFI Misc Device") +
	"\x02\x01\x0c\x00\xd0\x41\x03\x0a\x00\x00\x00\x00" + "\x01\x01\x06\x00\x02\x1c" + "\x01\x01\x06\x00\x00\x00" +
	"\x7f\xff\x04\x00"

func TestRead(t *testing.T) {
	vars := fstest.MapFS{}
	if _, err := Read(vars); err == nil {
		t.Error("a boot without systemd-boot is accepted")
	}
	for name, value := range map[string]string{
		"LoaderEntrySelected" + systemd:  wide("seinit-1-a.efi"),
		"LoaderDevicePartUUID" + systemd: wide("ABCD-EF"),
		"SecureBoot" + global:            "\x01",
		"BootCurrent" + global:           "\x0a\x00",
		"Boot000A" + global:              option,
	} {
		vars[name] = &fstest.MapFile{Data: []byte("\x06\x00\x00\x00" + value)}
	}
	l, err := Read(vars)
	if err != nil || l.Entry != "seinit-1-a.efi" || l.Partition != "abcd-ef" || !l.SecureBoot {
		t.Fatalf("got %+v, %v", l, err)
	}
	for devpath, want := range map[string]bool{
		"../devices/pci0000:00/0000:00:1c.2/0000:03:00.0/nvme/nvme0/nvme0n1": true,
		"../devices/pci0000:00/0000:00:1c.3/0000:04:00.0/nvme/nvme1/nvme1n1": false,
		"../devices/platform/a003e00.virtio_mmio/virtio0/block/vda":          false,
	} {
		if l.StartedFrom(devpath) != want {
			t.Errorf("StartedFrom(%s) is not %t", devpath, want)
		}
	}
}

func FuzzLoadOption(f *testing.F) {
	f.Add([]byte(option))
	f.Fuzz(func(t *testing.T, data []byte) {
		if route := pciRoute(data); len(route) > len(data)/6 {
			t.Errorf("%d bytes give the route %q", len(data), route)
		}
	})
}
