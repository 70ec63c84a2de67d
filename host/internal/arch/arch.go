// Package arch lists the processors that a system can be built for, and what each is called elsewhere.
package arch

import (
	"debug/elf"
	"fmt"
	"runtime"
	"strings"
)

// Arch is one target.
type Arch struct {
	Name          string // as Go and the --arch flag call it
	Debian        string
	Triplet       string // the name of its library folders
	KernelPackage string
	Machine       elf.Machine
	Class         elf.Class
	Console       string // the serial port of the machine that QEMU emulates
}

var all = []Arch{
	{"amd64", "amd64", "x86_64-linux-gnu", "linux-image-cloud-amd64", elf.EM_X86_64, elf.ELFCLASS64, "ttyS0"},
	{"arm64", "arm64", "aarch64-linux-gnu", "linux-image-cloud-arm64", elf.EM_AARCH64, elf.ELFCLASS64, "ttyAMA0"},
	{"arm", "armhf", "arm-linux-gnueabihf", "linux-image-armmp", elf.EM_ARM, elf.ELFCLASS32, "ttyAMA0"},
}

// Names lists the targets.
func Names() []string {
	names := make([]string, len(all))
	for i, a := range all {
		names[i] = a.Name
	}
	return names
}

// Lookup returns the target of that name.
func Lookup(name string) (Arch, error) {
	for _, a := range all {
		if a.Name == name {
			return a, nil
		}
	}
	return Arch{}, fmt.Errorf("unknown architecture %q: choose from %s", name, strings.Join(Names(), ", "))
}

// NameOf names the processor that an ELF file is for.
func NameOf(machine elf.Machine) string {
	for _, a := range all {
		if a.Machine == machine {
			return a.Name
		}
	}
	return strings.ToLower(strings.TrimPrefix(machine.String(), "EM_"))
}

// Native reports whether this machine runs the target's programs without emulation.
func (a Arch) Native() bool { return a.Name == runtime.GOARCH }
