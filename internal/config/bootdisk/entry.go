package bootdisk

import (
	"cmp"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
)

// EntryDir is the folder of the ESP in which systemd-boot looks for kernel images.
const EntryDir = "EFI/Linux"

// Tries is how often the boot loader starts an entry before it prefers another.
const Tries = 3

// Entry is what the name of a kernel image says, as in seinit-7-a+3.efi or seinit-7-a-good+2-1.efi.
//
// All kernel images have the same os-release, so systemd-boot orders them by name alone, and one rename changes
// what boots. A confirmed entry keeps a counter, which the system fills again at each boot: the boot loader never
// leaves an entry that has none, even if the firmware refuses it as damaged.
type Entry struct {
	Order      int // the highest boots, among those with tries left
	Slot       Slot
	Confirmed  bool
	Left, Done int // tries
}

// entryName is compiled at its first use, as every init links this package.
var entryName = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^seinit-(\d{1,9})-([ab])(-good)?(?:\+(\d{1,9})(?:-(\d{1,9}))?)?\.efi$`)
})

// ParseEntry reads a file's name, or the boot loader's LoaderEntrySelected, which may lack the counters.
// A name without them has all its tries left.
func ParseEntry(name string) (Entry, bool) {
	m := entryName().FindStringSubmatch(strings.ToLower(name))
	if m == nil {
		return Entry{}, false
	}
	number := func(digits string, absent int) int {
		n, err := strconv.Atoi(digits)
		if err != nil {
			return absent
		}
		return n
	}
	return Entry{number(m[1], 0), Slot(m[2]), m[3] != "", number(m[4], Tries), number(m[5], 0)}, true
}

// Name returns the name of the file in EntryDir.
func (e Entry) Name() string {
	name := fmt.Sprintf("seinit-%d-%s", e.Order, e.Slot)
	if e.Confirmed {
		name += "-good"
	}
	name += fmt.Sprintf("+%d", e.Left)
	if e.Done > 0 {
		name += fmt.Sprintf("-%d", e.Done)
	}
	return name + ".efi"
}

// Compare sorts entries as the boot loader does: the one that it starts comes first.
func Compare(a, b Entry) int {
	byTries := cmp.Compare(min(b.Left, 1), min(a.Left, 1))
	return cmp.Or(byTries, cmp.Compare(b.Order, a.Order), cmp.Compare(b.Slot, a.Slot))
}
