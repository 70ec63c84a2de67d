// Package skip skips a test in a way that 'make test' reports at its end.
package skip

import (
	"fmt"
	"os"
	"testing"
)

// Because skips the test. If SEINIT_SKIPPED names a file, the test and the reason are added to it.
func Because(t testing.TB, reason string) {
	t.Helper()
	if path := os.Getenv("SEINIT_SKIPPED"); path != "" {
		f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
		if err != nil {
			t.Fatal(err)
		}
		defer f.Close()
		fmt.Fprintf(f, "%s\t%s\n", reason, t.Name())
	}
	t.Skip(reason)
}
