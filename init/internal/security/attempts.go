package security

import (
	"fmt"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
)

// maxAttempts is how many boots in a row may fail to complete under one override.
const maxAttempts = 3

// attempts is the file that counts those boots. It holds one line: a bundle's digest, a space and a digit.
type attempts string

var attemptsFile attempts = layout.BootAttempts

// count returns 0 for another bundle than the recorded one, and for a missing or damaged file.
func (a attempts) count(digest string) int {
	text, _ := readSector(string(a))
	rest, same := strings.CutPrefix(text, digest+" ")
	if !same || rest == "" || rest[0] < '0' || rest[0] > '9' {
		return 0
	}
	return int(rest[0] - '0')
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
	return writeSector(string(a), fmt.Sprintf("%s %d\n", digest, count))
}
