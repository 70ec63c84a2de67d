package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
)

// File writes a temporary file and returns its path. Text that starts with #! is made runnable.
func File(t testing.TB, name, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	Write(t, path, text)
	return path
}

// Write writes a file, making its folders. Text that starts with #! is made runnable.
func Write(t testing.TB, path, text string) {
	t.Helper()
	mode := os.FileMode(0o644)
	if strings.HasPrefix(text, "#!") {
		mode = 0o755
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), mode); err != nil {
		t.Fatal(err)
	}
}

// Read returns the text of a file.
func Read(t testing.TB, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// Replace changes old, which must be there, to text in a file.
func Replace(t testing.TB, path, old, text string) {
	t.Helper()
	before, after, found := strings.Cut(Read(t, path), old)
	if !found {
		t.Fatalf("%s does not contain %q", path, old)
	}
	Write(t, path, before+text+after)
}

// System copies the default system and appends text to the named files, making those it lacks.
func System(t testing.TB, additions map[string]string) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "system")
	Seinit(t, "new", dir).OK(t)
	Append(t, dir, additions)
	return dir
}

// Append appends text to the named files of a folder, making those it lacks.
func Append(t testing.TB, dir string, additions map[string]string) {
	t.Helper()
	for name, text := range additions {
		path := filepath.Join(dir, name)
		old, _ := os.ReadFile(path) // absent for a new file
		Write(t, path, string(old)+text)
	}
}

// Policy builds the policy of a system, passing on any flags, and returns the output folder.
func Policy(t testing.TB, system string, flags ...string) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "policy")
	Seinit(t, append([]string{"policy", "build", filepath.Join(system, "sepolicy"), "-o", out}, flags...)...).OK(t)
	return out
}

// Program builds a static program for an amd64 guest from a package such as "./test/boot/probe".
func Program(t testing.TB, pkg string) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), filepath.Base(pkg))
	cmd := exec.CommandContext(t.Context(), "go", "build", "-trimpath", "-ldflags=-s -w", "-o", out, pkg)
	cmd.Dir = corpus.Checkout(t)
	cmd.Env = append(os.Environ(), "CGO_ENABLED=0", "GOARCH=amd64")
	Run(t, cmd).OK(t)
	return out
}
