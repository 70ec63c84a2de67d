package rig

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"
)

// Setfiles returns the files of this machine's setfiles, each of which a guest needs at the same path.
// The first is the program; the rest are its loader and libraries.
func Setfiles(t testing.TB) []string {
	t.Helper()
	const program = "/sbin/setfiles"
	libraries := Run(t, exec.CommandContext(t.Context(), "ldd", program))
	if libraries.Status != 0 {
		t.Fatalf("install policycoreutils: %s", libraries.Stderr)
	}
	return append([]string{program}, regexp.MustCompile(`/\S+`).FindAllString(libraries.Stdout, -1)...)
}

// AddSetfiles returns the arguments of 'seinit boot' that give an amd64 guest /sbin/setfiles.
func AddSetfiles(t testing.TB) []string {
	t.Helper()
	var args []string
	for _, path := range Setfiles(t) {
		source, err := filepath.EvalSymlinks(path)
		if err != nil {
			t.Fatal(err)
		}
		args = append(args, "--add", source+":"+path)
	}
	return args
}
