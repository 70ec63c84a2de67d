package rig

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// StockTools names the peer that StockBuild runs.
const StockTools = "`checkpolicy -C` and `secilc`"

// StockBuild returns a function that times the stock compilers, with their neverallow check, on a policy's source.
// They get it as m4 has expanded it, and write only the policy.
func StockBuild(b *testing.B, source string) func() time.Duration {
	dir := b.TempDir()
	Seinit(b, "policy", "build", source, "-o", dir, "--keys", b.TempDir()).OK(b)
	conf, base := filepath.Join(dir, "policy.conf"), filepath.Join(dir, "base.cil")
	modules, _ := filepath.Glob(filepath.Join(source, "*.cil")) // the pattern is valid
	link := append([]string{"-m", "-M", "true", "-G", "-c", "30", "-o", os.DevNull, "-f", os.DevNull, base}, modules...)
	return func() time.Duration {
		start := time.Now()
		Run(b, exec.Command("checkpolicy", "-M", "-C", "-c", "30", "-o", base, conf)).OK(b)
		Run(b, exec.Command("secilc", link...)).OK(b)
		return time.Since(start)
	}
}
