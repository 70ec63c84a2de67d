package security

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/textfile"
)

// The line is stored on users' disks. This one was worked out with sha256sum, as docs/formats.md describes.
const stored = "de13a4ccd2287a25d98a5f75e1bc58936e22ef6ce007eb10d6c5f6094b19279a 3\n"

func TestTheStoredCount(t *testing.T) {
	digest := (&bundle{policy: []byte("policy"), texts: map[string]textfile.File{
		layout.FileContexts: {Text: "f\n"}, layout.PropertyContexts: {Text: "p\n"},
	}}).digest()
	file := attempts(filepath.Join(t.TempDir(), "boot_attempts"))
	if err := file.record(digest, 3); err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile(string(file)); err != nil || string(got) != stored {
		t.Errorf("stored %q, %v; want %q", got, err, stored)
	}
	for text, want := range map[string]int{
		stored: 3, "": 0, stored[:40]: 0, "x" + stored[1:]: 0, strings.Replace(stored, " 3", " x", 1): 0,
		strings.Replace(stored, " 3", " 2", 1): 2,
	} {
		if err := os.WriteFile(string(file), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, refused := file.count(digest), file.check(digest) != nil; got != want || refused != (want == 3) {
			t.Errorf("%q: count %d, refused %t; want %d", text, got, refused, want)
		}
	}
}
