package mounts

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/seinit/seinit/internal/config/fstab"
	"github.com/seinit/seinit/internal/testenv/must"
)

func TestAFormatThatWasCutShort(t *testing.T) {
	errCut := errors.New("the power is cut")
	noSuperblock := string(make([]byte, extHeadSize))
	for name, c := range map[string]struct {
		ended   error
		start   string // what the device starts with afterwards
		formats int    // at the next boot
	}{
		"before the superblock":             {errCut, noSuperblock, 1},
		"after the superblock":              {errCut, "", 0},
		"and then put to another use":       {errCut, "LUKS" + noSuperblock, 0},
		"and then made a part of a RAID":    {errCut, noSuperblock + noSuperblock + "\xfc\x4e\x2b\xa9", 0},
		"never, but the superblock is lost": {nil, noSuperblock, 0},
	} {
		t.Run(name, func(t *testing.T) {
			e := fstab.Entry{Source: filepath.Join(t.TempDir(), "disk"), Type: "ext4"}
			must.Do(t, os.WriteFile(e.Source, make([]byte, 4<<20), 0o600))
			formats := 0
			boot := func(ended error) error {
				return formatDevice(e, func(args ...string) error {
					formats++
					must.Do(t, exec.CommandContext(t.Context(), "/usr/sbin/mkfs.ext4", args...).Run())
					return ended
				})
			}
			if err := boot(c.ended); !errors.Is(err, c.ended) || formats != 1 {
				t.Fatalf("the first boot formats %d times: %v", formats, err)
			}
			must.Do(t, writeAt(e.Source, 0, []byte(c.start)))
			formats = 0
			must.Do(t, boot(nil))
			// From here on it may hold data, so no damage leads to another format.
			must.Do(t, writeAt(e.Source, 0, []byte(noSuperblock)))
			must.Do(t, boot(nil))
			if formats != c.formats {
				t.Errorf("it was formatted %d more times", formats)
			}
		})
	}
}
