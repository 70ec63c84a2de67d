package security

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
)

// maxAttempts is how many boots in a row may fail to complete under one override.
const maxAttempts = 3

// attempts is the file that counts those boots. It holds one line: a bundle's digest, a space and a digit.
// The line is rewritten in place, within one sector, so that neither a power cut nor a full disk loses it.
type attempts string

const attemptsFile attempts = layout.Security + "/boot_attempts"

// count returns 0 for another bundle than the recorded one, and for a missing or damaged file.
func (a attempts) count(digest string) int {
	f, err := os.OpenFile(string(a), os.O_RDONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
	if err != nil {
		return 0
	}
	defer f.Close()
	line := make([]byte, len(digest)+len(" 0"))
	if _, err := f.ReadAt(line, 0); err != nil || string(line[:len(digest)]) != digest {
		return 0
	}
	if n := int(line[len(line)-1] - '0'); n <= 9 {
		return n
	}
	return 0
}

// check refuses a bundle that has used up its attempts.
func (a attempts) check(digest string) error {
	if a.count(digest) >= maxAttempts {
		return fmt.Errorf("%d boots in a row did not complete under the files in %s. "+
			"They are kept: change them, or remove %s to try them again", maxAttempts, layout.Security, a)
	}
	return nil
}

func (a attempts) record(digest string, count int) error {
	f, err := os.OpenFile(string(a), os.O_WRONLY|os.O_CREATE|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0o600)
	if err != nil {
		return err
	}
	defer f.Close()
	if _, err := f.WriteAt(fmt.Appendf(nil, "%s %d\n", digest, count), 0); err != nil {
		return err
	}
	return errors.Join(f.Sync(), durable.SyncDir(filepath.Dir(string(a))))
}
