package uefi

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"
	"unicode/utf16"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/config/bootdisk"
)

// BootOption is the name of the firmware's one boot option.
const BootOption = "seinit"

// LoaderArch returns the target whose boot loader a disk has.
func LoaderArch(ctx context.Context, disk *os.File) (arch.Arch, error) {
	list, err := readESP(ctx, disk, "mdir", "-b", "::EFI/BOOT")
	if err != nil {
		return arch.Arch{}, err
	}
	for name, loader := range loaderPaths {
		if bytes.Contains(bytes.ToUpper(list), []byte(loader)) {
			return arch.Lookup(name)
		}
	}
	return arch.Arch{}, fmt.Errorf("%s has no boot loader", disk.Name())
}

// DiskCertificate returns the certificate that a disk offers for enrolment.
func DiskCertificate(ctx context.Context, disk *os.File) ([]byte, error) {
	return readESP(ctx, disk, "mtype", "::"+CertificateFile)
}

// HasTrial reports whether a slot that is not confirmed has tries left.
func HasTrial(ctx context.Context, disk *os.File) bool {
	list, _ := readESP(ctx, disk, "mdir", "-b", "::"+bootdisk.EntryDir) // such a disk does not boot at all
	return slices.ContainsFunc(strings.Fields(string(list)), func(name string) bool {
		e, ok := bootdisk.ParseEntry(path.Base(name))
		return ok && !e.Confirmed && e.Left > 0
	})
}

func readESP(ctx context.Context, disk *os.File, program string, args ...string) ([]byte, error) {
	prepare := func(cmd *exec.Cmd) { cmd.ExtraFiles, cmd.Env = []*os.File{disk}, fixedEnvironment }
	out, err := tools.Output(ctx, prepare, program, append([]string{"-i", espOf("/dev/fd/3")}, args...)...)
	if err != nil {
		return nil, fmt.Errorf("cannot read the ESP of %s: %w", disk.Name(), err)
	}
	return out, nil
}

// Firmware is the two flash chips of a virtual machine.
type Firmware struct {
	Code      string // a path
	Variables []byte
}

var firmwareFiles = map[string]struct{ code, variables, pkg string }{
	"amd64": {"/usr/share/OVMF/OVMF_CODE_4M.secboot.fd", "/usr/share/OVMF/OVMF_VARS_4M.fd", "ovmf"},
	"arm64": {"/usr/share/AAVMF/AAVMF_CODE.ms.fd", "/usr/share/AAVMF/AAVMF_VARS.ms.fd", "qemu-efi-aarch64"},
}

// NewFirmware returns OVMF, set up to start the disk in a PCI slot. It trusts the certificate, which is in DER,
// and no other. With none, Secure Boot is off.
func NewFirmware(a arch.Arch, slot uint8, certificate []byte) (Firmware, error) {
	files := firmwareFiles[a.Name]
	flash, err := os.ReadFile(files.variables)
	if err == nil {
		_, err = os.Stat(files.code)
	}
	if err != nil {
		return Firmware{}, fmt.Errorf("a disk needs UEFI firmware (on Debian and Ubuntu, the package %s): %w",
			files.pkg, err)
	}
	variables := bootVariables(slot)
	if certificate != nil {
		variables = append(variables, trustVariables(certificate)...)
	}
	store := variableStore(flash)
	if len(store) < len(variables) {
		return Firmware{}, fmt.Errorf("%s has no store for %d bytes of variables", files.variables, len(variables))
	}
	copy(store, bytes.Repeat([]byte{0xff}, len(store)))
	copy(store, variables)
	return Firmware{files.code, flash}, nil
}

var (
	authenticatedStore = guid("aaf32c78-947b-439a-a180-2e144ec37792")
	globalVariables    = guid("8be4df61-93ca-11d2-aa0d-00e098032b8c")
	securityDatabase   = guid("d719b2cb-3d3a-4596-a3bc-dad00e67656f")
	x509Signature      = guid("a5c059a1-94e4-4aa7-87b5-ab155c2bf072")
)

// guid returns the bytes of a constant, whose first three fields UEFI stores in little-endian order.
func guid(text string) []byte {
	id, _ := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
	slices.Reverse(id[:4])
	slices.Reverse(id[4:6])
	slices.Reverse(id[6:8])
	return id
}

// variableStore returns the part of the flash that holds the variables, or nil.
func variableStore(flash []byte) []byte {
	const volumeHeader, storeHeader = 0x48, 28
	if len(flash) < volumeHeader+storeHeader || !bytes.HasPrefix(flash[volumeHeader:], authenticatedStore) {
		return nil
	}
	store := flash[volumeHeader:]
	size := int(binary.LittleEndian.Uint32(store[len(authenticatedStore):]))
	return store[storeHeader:max(storeHeader, min(size, len(store)))]
}

// The attributes of variables.
const (
	persistent    = 0x07 // non-volatile, and visible before and after the boot
	authenticated = persistent | 0x20
)

// variable returns EDK II's AUTHENTICATED_VARIABLE_HEADER, with the name and the value.
func variable(vendor []byte, name string, attributes uint32, value []byte) []byte {
	const start, added = uint16(0x55aa), uint16(0x3f)
	var countTimeAndKey [28]byte
	record := encode(start, added, attributes, countTimeAndKey,
		uint32(len(wide(name))), uint32(len(value)), vendor, wide(name), value)
	return append(record, bytes.Repeat([]byte{0xff}, -len(record)&3)...)
}

func wide(text string) []byte { return encode(utf16.Encode([]rune(text + "\x00"))) }

func trustVariables(certificate []byte) []byte {
	const listHeader = 28
	var owner [16]byte
	size := uint32(len(owner) + len(certificate))
	list := encode(x509Signature, listHeader+size, uint32(0), size, owner, certificate)
	return slices.Concat(
		variable(securityDatabase, "db", authenticated, list),
		variable(globalVariables, "KEK", authenticated, list),
		variable(globalVariables, "PK", authenticated, list))
}

// bootVariables names the disk by its place, since its GUIDs change at the first boot and a copy has the same.
func bootVariables(slot uint8) []byte {
	const active, pciRootID = uint32(1), uint32(0x0a0341d0)
	// A node of a device path starts with its type, its subtype and its length.
	place := encode(
		[]byte{2, 1, 12, 0}, pciRootID, uint32(0),
		[]byte{1, 1, 6, 0}, uint8(0), slot,
		[]byte{0x7f, 0xff, 4, 0})
	option := encode(active, uint16(len(place)), wide(BootOption), place)
	return slices.Concat(
		variable(globalVariables, "Boot0000", persistent, option),
		variable(globalVariables, "BootOrder", persistent, encode(uint16(0))))
}
