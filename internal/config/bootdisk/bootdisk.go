// Package bootdisk describes a disk that boots through UEFI: its partitions, the names of its kernel images,
// their command line, and what a system on it knows of itself.
package bootdisk

// Slot is one of the two places for a system.
type Slot string

// The slots.
const (
	A Slot = "a"
	B Slot = "b"
)

// Other returns the slot that s is not.
func (s Slot) Other() Slot {
	if s == A {
		return B
	}
	return A
}

// Suffix is the value of ro.boot.slot_suffix.
func (s Slot) Suffix() string { return "_" + string(s) }

// Partition returns the one that holds the slot's root filesystem, and straight after it the hashes.
func (s Slot) Partition() Partition {
	if s == A {
		return SystemA
	}
	return SystemB
}

// Partition is an entry of the disk's GPT.
type Partition struct {
	Number int
	Name   string
	Type   string // a GUID, in lower case
}

const (
	espType   = "c12a7328-f81f-11d2-ba4b-00a0c93ec93b"
	slotType  = "7d1f5c0e-6b3a-4e59-9a42-5e1417a5b007"
	miscType  = "ef32a33b-a409-486c-9141-9ffb711f6266"
	linuxType = "0fc63daf-8483-4772-8e79-3d69d8477de4"
)

// The partitions. Data comes last, so that it can grow, and a new disk has only zeros in it.
var (
	ESP     = Partition{1, "esp", espType}
	SystemA = Partition{2, "system_a", slotType}
	SystemB = Partition{3, "system_b", slotType}
	Misc    = Partition{4, "misc", miscType}
	Data    = Partition{5, "userdata", linuxType}
)

// Partitions lists them in the order in which they lie on the disk.
var Partitions = []Partition{ESP, SystemA, SystemB, Misc, Data}

// WipeRequest, at the start of Misc, has the next boot make a new /data. A new disk holds it.
const WipeRequest = "wipe-data\n"
