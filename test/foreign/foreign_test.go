// Package foreign_test boots a policy that was not written for seinit, and that restricts init as Android's does.
package foreign_test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/test/internal/rig"
)

const announcement = "seinit: linked a module of "

// source returns a folder with the policy in testdata, and the declarations that every policy needs.
func source(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("testdata/policy")); err != nil {
		t.Fatal(err)
	}
	initctl := regexp.MustCompile(`(?m)^class initctl.*$`)
	for name := range strings.FieldsSeq(`access_vectors attributes fs_use global_macros initial_sid_contexts
		initial_sids mls mls_macros policy_capabilities roles security_classes te_macros users`) {
		text := rig.Read(t, filepath.Join(corpus.Checkout(t), "rootfs", "sepolicy", name))
		rig.Write(t, filepath.Join(dir, name), initctl.ReplaceAllString(text, ""))
	}
	return dir
}

// build returns the folder of the built policy. Each macro is given as for -D.
func build(t *testing.T, macros ...string) string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "policy")
	args := []string{"policy", "build", source(t), "-o", out}
	for _, macro := range macros {
		args = append(args, "-D", macro)
	}
	rig.Seinit(t, args...).OK(t)
	return out
}

const userBuild = "target_build_variant=user"

// fitted returns the module for a built policy, and the file with both linked together.
func fitted(t *testing.T, built string, flags ...string) (module, binary string) {
	t.Helper()
	binary = filepath.Join(t.TempDir(), "sepolicy")
	r := rig.Seinit(t, append([]string{"policy", "fit", "--policy", built, "-o", binary}, flags...)...).OK(t)
	return r.Stdout, binary
}

// wantNoDenialOutside fails if a log shows a denial of any domain but the named ones.
func wantNoDenialOutside(t *testing.T, log string, domains ...string) {
	t.Helper()
	for _, m := range regexp.MustCompile(`.*avc:  denied.* scontext=\w+:\w+:(\w+).*`).FindAllStringSubmatch(log, -1) {
		if !slices.Contains(domains, m[1]) {
			t.Errorf("a denial: %s", m[0])
		}
	}
}
