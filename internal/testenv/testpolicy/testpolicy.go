// Package testpolicy gives tests a small binary policy that uses every construct of the language.
package testpolicy

import (
	"bytes"
	_ "embed"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/seinit/seinit/internal/testenv/wait"
)

//go:embed constructs.conf
var source []byte

// Compile compiles the policy to one version of the format, and returns the file's path.
func Compile(t testing.TB, version int, mls bool) string {
	t.Helper()
	run := func(input []byte, name string, args ...string) []byte {
		var messages bytes.Buffer
		cmd := exec.CommandContext(wait.Context(t), name, args...)
		cmd.Stdin, cmd.Stderr = bytes.NewReader(input), &messages
		output, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v\n%s", name, err, &messages)
		}
		return output
	}
	dir := t.TempDir()
	conf, policy := filepath.Join(dir, "policy.conf"), filepath.Join(dir, "sepolicy")
	text := run(source, "m4", "-Dformat_version="+strconv.Itoa(version), "-Dwith_mls="+strconv.FormatBool(mls))
	if err := os.WriteFile(conf, text, 0o644); err != nil {
		t.Fatal(err)
	}
	args := []string{"-U", "allow", "-c", strconv.Itoa(version), "-o", policy, conf}
	if mls {
		args = append(args, "-M")
	}
	run(nil, "checkpolicy", args...)
	return policy
}
