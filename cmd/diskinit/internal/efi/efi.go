// Package efi reads what the firmware and systemd-boot say about this boot.
package efi

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"unicode/utf16"
)

// Dir is where efivarfs belongs.
const Dir = "/sys/firmware/efi/efivars"

// The vendors of variables.
const (
	global  = "-8be4df61-93ca-11d2-aa0d-00e098032b8c"
	systemd = "-4a67b082-0a4c-41cf-b6c7-440b29bb8c4f"
)

var le = binary.LittleEndian

// Loader describes a boot.
type Loader struct {
	Entry      string // the name of the kernel image
	Partition  string // the GUID of the ESP, in lower case
	SecureBoot bool
	// route has the device and function of each PCI device on the way to the disk, as in 1f.2.
	route []string
}

// Read reads the variables in an efivarfs.
func Read(vars fs.FS) (Loader, error) {
	value := func(name string) []byte {
		const attributes = 4
		data, _ := fs.ReadFile(vars, name) // a variable that cannot be read is not set
		return data[min(attributes, len(data)):]
	}
	entry, _ := cutString(value("LoaderEntrySelected" + systemd))
	partition, _ := cutString(value("LoaderDevicePartUUID" + systemd))
	if entry == "" || partition == "" {
		return Loader{}, errors.New("systemd-boot did not start the kernel, so its disk and slot are unknown")
	}
	l := Loader{Entry: entry, Partition: strings.ToLower(partition)}
	l.SecureBoot = string(value("SecureBoot"+global)) == "\x01"
	if current := value("BootCurrent" + global); len(current) == 2 {
		l.route = pciRoute(value(fmt.Sprintf("Boot%04X%s", le.Uint16(current), global)))
	}
	return l, nil
}

// cutString splits data after a string of UTF-16 that ends in a NUL.
func cutString(data []byte) (text string, rest []byte) {
	var units []uint16
	for len(data) >= 2 {
		unit := le.Uint16(data)
		data = data[2:]
		if unit == 0 {
			break
		}
		units = append(units, unit)
	}
	return string(utf16.Decode(units)), data
}

// pciRoute reads an EFI_LOAD_OPTION: attributes, a length, a description, and a device path.
func pciRoute(option []byte) []string {
	const (
		descriptionAt      = 6
		nodeHeader         = 4
		hardware, pci, end = 1, 1, 0x7f
	)
	var route []string
	_, nodes := cutString(option[min(descriptionAt, len(option)):])
	for len(nodes) >= nodeHeader && nodes[0] != end {
		size := int(le.Uint16(nodes[2:]))
		if size < nodeHeader || size > len(nodes) {
			return nil
		}
		if nodes[0] == hardware && nodes[1] == pci && size == nodeHeader+2 {
			route = append(route, fmt.Sprintf("%02x.%x", nodes[5], nodes[4]))
		}
		nodes = nodes[size:]
	}
	return route
}

// KnowsPlace reports whether the firmware's boot option names a PCI device.
func (l Loader) KnowsPlace() bool { return len(l.route) > 0 }

// StartedFrom reports whether a path in /sys leads through that device.
func (l Loader) StartedFrom(devpath string) bool {
	var route []string
	for part := range strings.SplitSeq(devpath, "/") {
		// A PCI address is DOMAIN:BUS:DEVICE.FUNCTION.
		if fields := strings.Split(part, ":"); len(fields) == 3 && len(fields[2]) == 4 && fields[2][2] == '.' {
			route = append(route, fields[2])
		}
	}
	return l.KnowsPlace() && len(route) >= len(l.route) && slices.Equal(route[:len(l.route)], l.route)
}
