package security

import (
	"errors"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/layout"
)

// This is stored on users' disks.
const storedAcceptances = `seinit-override 1
sepolicy ffffffffffffffff 0000000000000002 0000000000000003 0000000000000004
file_contexts 0000000000000000 0000000000000000 0000000000000000 0000000000000000
property_contexts 0000000000000000 0000000000000000 0000000000000000 0000000000000000
seapp_contexts 0000000000000000 0000000000000000 0000000000000000 0000000000000000
mac_permissions.xml 0000000000000000 0000000000000000 0000000000000000 0000000000000000
`

func TestTheStoredAcceptances(t *testing.T) {
	want := acceptance{1<<64 - 1, stamp{2, 3, 4}}
	if got := (acceptances{layout.Policy: want}).encode(); got != storedAcceptances || len(got) > sectorSize {
		t.Errorf("%d bytes:\n%s", len(got), got)
	}
	// What a longer, damaged file held after the record stays there.
	for _, text := range []string{storedAcceptances, storedAcceptances + "sepolicy 1 1 1 1\n"} {
		if got, err := decodeAcceptances(text); err != nil || got[layout.Policy] != want {
			t.Errorf("got %v, %v", got, err)
		}
	}
	for n := 1; n < len(storedAcceptances); n++ {
		if got, err := decodeAcceptances(storedAcceptances[:n]); !errors.Is(err, errDamagedRecord) || len(got) > 0 {
			t.Errorf("the first %d bytes: %v, %v", n, got, err)
		}
	}
	// sha256sum gives e3b0c44298fc1c14... for an empty file.
	if got := sumOf(nil); got != 0xe3b0c44298fc1c14 {
		t.Errorf("the sum of nothing is %x", got)
	}
}

func FuzzAcceptances(f *testing.F) {
	f.Add(storedAcceptances)
	f.Fuzz(func(t *testing.T, text string) {
		if all, err := decodeAcceptances(text); err == nil && text != "" && !strings.HasPrefix(text, all.encode()) {
			t.Errorf("accepted as %v", all)
		}
	})
}
