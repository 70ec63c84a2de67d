package bootdisk

import (
	"fmt"
	"time"
)

// The empty /data that the initramfs carries.
const (
	// EmptyData is a folder with the pieces of the filesystem that are not zeros, each named by its offset.
	EmptyData = "/empty-data"
	// EmptyDataSize is its size in bytes, and so the least that the partition may have.
	EmptyDataSize = 64 << 20
)

// HandoverVar is the variable in which the initramfs gives init a Handover, in the form of kernel arguments.
const HandoverVar = "SEINIT_DISK"

// The arguments in it that init alone reads.
const (
	StartedKey = "seinit.started"
	RootKey    = "seinit.root"
)

// The properties through which a new slot proves itself.
const (
	// Trial is 1 if the slot had not been confirmed when it booted.
	Trial = "ro.boot.slot_trial"
	// Confirmed is set to 1 when it has been.
	Confirmed = "update.confirmed"
	// ConfirmTimeout is how many seconds init waits for that before it reboots.
	ConfirmTimeout = "ro.update.confirm_timeout"
)

// DefaultConfirmTimeout holds where ConfirmTimeout is not set.
const DefaultConfirmTimeout = 300 * time.Second

// DataDevice is the property that names the device of /data, whatever the fstab says.
const DataDevice = "ro.boot.data_device"

// A Handover is what the initramfs has found out.
type Handover struct {
	Started          int64  // when PID 1 began, in nanoseconds since the kernel did
	Disk, Root, Data string // the kernel's names for these devices
	ESP              string // its GUID, as the boot loader saw it
	Entry            Entry
	SecureBoot       bool
}

// String returns the value of HandoverVar.
func (h Handover) String() string {
	state, trial := "orange", 1
	if h.SecureBoot {
		state = "green"
	}
	if h.Entry.Confirmed {
		trial = 0
	}
	return fmt.Sprintf("%s=%d %s=/dev/block/%s androidboot.data_device=/dev/block/%s "+
		"androidboot.boot_disk=%s androidboot.boot_part_uuid=%s "+
		"androidboot.slot_suffix=%s androidboot.slot_trial=%d androidboot.verifiedbootstate=%s",
		StartedKey, h.Started, RootKey, h.Root, h.Data, h.Disk, h.ESP, h.Entry.Slot.Suffix(), trial, state)
}
