package rig

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"testing"
)

// WithLibraries returns the path of a program of this machine, and then those of its loader and libraries.
func WithLibraries(t testing.TB, program string) []string {
	t.Helper()
	libraries := Run(t, exec.CommandContext(t.Context(), "ldd", program))
	if libraries.Status != 0 {
		t.Fatalf("the test needs %s: %s", program, libraries.Stderr)
	}
	return append([]string{program}, regexp.MustCompile(`/\S+`).FindAllString(libraries.Stdout, -1)...)
}

// AddPrograms returns the arguments of 'seinit boot' that give an amd64 system programs of this machine, at the
// same paths.
func AddPrograms(t testing.TB, programs ...string) []string {
	t.Helper()
	var paths, args []string
	for _, program := range programs {
		paths = append(paths, WithLibraries(t, program)...)
	}
	slices.Sort(paths)
	for _, path := range slices.Compact(paths) {
		source, err := filepath.EvalSymlinks(path)
		if err != nil {
			t.Fatal(err)
		}
		args = append(args, "--add", source+":"+path)
	}
	return args
}
