// Package corpus gives tests the checkout's folder and the public Android files kept beside it.
package corpus

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/seinit/seinit/internal/testenv/skip"
)

// Checkout returns the folder that holds go.mod.
func Checkout(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; dir != "/"; dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
	}
	t.Fatal("the test does not run inside the checkout")
	return ""
}

// Glob returns the corpus files that match a pattern such as "*/file_contexts".
// It skips the test where there is no corpus, and fails it where nothing matches.
func Glob(t testing.TB, pattern string) []string {
	t.Helper()
	dir := filepath.Join(Checkout(t), "..", "shared", "corpus")
	if _, err := os.Stat(dir); err != nil {
		skip.Because(t, "there is no ../shared/corpus with Android's own files")
	}
	paths, err := filepath.Glob(filepath.Join(dir, pattern))
	if err != nil || len(paths) == 0 {
		t.Fatalf("no corpus file matches %s (%v)", pattern, err)
	}
	return paths
}

// Path returns one corpus file, such as "android-15/init.rc".
func Path(t testing.TB, name string) string {
	t.Helper()
	return Glob(t, name)[0]
}
