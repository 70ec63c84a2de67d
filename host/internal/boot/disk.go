package boot

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/disk"
	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/host/internal/qemu"
	"github.com/seinit/seinit/host/internal/uefi"
	"github.com/seinit/seinit/internal/config/bootdisk"
)

// The values of Options.SecureBoot that name no certificate.
const (
	SecureBootOn  = "on" // trust the certificate that the disk offers
	SecureBootOff = "off"
)

// IsDisk reports whether a file is a whole disk, which boots through its own boot loader.
func IsDisk(path string) bool {
	if info, err := os.Stat(path); err != nil || info.Mode()&os.ModeNamedPipe != 0 {
		return false // attachImage reports it
	}
	f, err := os.Open(path)
	if err != nil {
		return false
	}
	defer f.Close()
	return disk.IsGPT(f)
}

// attachDisk gives the machine a whole disk, and the firmware for it.
func (s *system) attachDisk(ctx context.Context, config *qemu.Config) (err error) {
	config.Data, err = s.keep(disk.OpenBootable(ctx, s.Image))
	if err != nil {
		return err
	}
	certificate, err := s.trustedCertificate(ctx, config.Data)
	if err != nil {
		return err
	}
	firmware, err := uefi.NewFirmware(config.Arch, qemu.BootSlot, certificate)
	if err != nil {
		return err
	}
	variables, err := s.keep(disk.Memory("variables"))
	if err != nil {
		return err
	}
	if _, err := variables.Write(firmware.Variables); err != nil {
		return err
	}
	config.Firmware, config.Variables = firmware.Code, variables
	config.MemoryMiB = cmp.Or(s.MemoryMiB, baseMiB)
	if uefi.HasTrial(ctx, config.Data) {
		s.trials = bootdisk.Tries * (bootLimit + bootdisk.DefaultConfirmTimeout)
	}
	config.Reboots = true // that is how a disk falls back
	s.hints = append(s.hints, "A disk of the user variant has no link to the host: boot it with --console.")
	return nil
}

// adoptArch lets the disk say what machine it needs.
func (s *system) adoptArch(ctx context.Context) error {
	f, err := os.Open(s.Image)
	if err != nil {
		return err
	}
	defer f.Close()
	s.System.Arch, err = uefi.LoaderArch(ctx, f)
	return err
}

func (s *system) trustedCertificate(ctx context.Context, f *os.File) ([]byte, error) {
	switch s.SecureBoot {
	case SecureBootOff:
		return nil, nil
	case SecureBootOn, "":
		certificate, err := uefi.DiskCertificate(ctx, f)
		if err == nil && len(certificate) == 0 {
			err = errors.New(s.Image + " has an empty " + uefi.CertificateFile)
		}
		return certificate, err
	}
	certificate, err := keys.ReadCertificate(s.SecureBoot)
	if err != nil {
		return nil, fmt.Errorf("--secure-boot takes on, off or a certificate: %w", err)
	}
	return certificate.Raw, nil
}

// mayFallBack reports whether a disk that has failed is left to start again: as often as it takes to try both slots.
func (s *system) mayFallBack(reason string) bool {
	if !s.isDisk || reason == haltedReason || reason == noPortReason || reason == refusedReason ||
		s.Script != nil && s.booted.Load() {
		return false
	}
	return s.failures.Add(1) <= 2*bootdisk.Tries
}

// endAtReboot makes a disk's script end as any other does, once there is no more need to fall back.
func (s *system) endAtReboot() {
	if m, ok := s.machine.(*qemu.Machine); ok && s.isDisk && s.Script != nil {
		m.EndAtReboot()
	}
}

const (
	refusedReason       = "the firmware could not start the boot loader: it is damaged, or signed with another key"
	refusedKernelReason = "the firmware refused a kernel image: it is damaged, or signed with another key"
)

// refusal returns the reason, if a line of the console says that the firmware has not started a file.
func refusal(line string) string {
	switch {
	case strings.Contains(line, "BdsDxe: failed to") && strings.Contains(line, strconv.Quote(uefi.BootOption)):
		return refusedReason
	case strings.Contains(line, `Error loading \EFI\Linux\`):
		return refusedKernelReason
	}
	return ""
}
