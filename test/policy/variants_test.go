package policy_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/test/internal/rig"
)

// A rule of the debug policy that names none of the debug variant's own types would hide a denial until shipping.
func TestTheVariantsGiveAServiceTheSameVerdicts(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"sepolicy/login.te": "type login, domain;\n"})
	user := rig.Policy(t, system, "-D", "target_build_variant=user")
	debug := rig.Policy(t, system, "-D", "target_build_variant=userdebug")

	type rule struct {
		Kind, Source, Target, Class, Result string
		Permissions                         []string
	}
	var diff struct {
		Domains        []struct{ Gained, Lost []rule }
		Added, Removed []string
	}
	r := rig.Seinit(t, "policy", "diff", "--json", user, debug)
	if err := json.Unmarshal([]byte(r.Stdout), &diff); err != nil {
		t.Fatalf("%v\n%s", err, r)
	}
	isDebugType := func(name string) bool { return name == "shell" || name == "adbd" || name == "shell_devpts" }
	var others []rule
	for _, d := range diff.Domains {
		for _, changed := range slices.Concat(d.Gained, d.Lost) {
			if !isDebugType(changed.Source) && !isDebugType(changed.Target) && !isDebugType(changed.Result) {
				others = append(others, changed)
			}
		}
	}
	// The rc command setenforce is a tool for debugging, and init is no service.
	want := []rule{{"allow", "init", "kernel", "security", "", []string{"setenforce"}}}
	if diff := cmp.Diff(want, others); diff != "" {
		t.Errorf("the policies differ beyond the shell and the link (-want +got):\n%s", diff)
	}
	for _, statement := range slices.Concat(diff.Added, diff.Removed) {
		if words := strings.Fields(statement); words[0] != "typeattribute" || !isDebugType(words[1]) {
			t.Errorf("only one policy has: %s", statement)
		}
	}
}

func TestCheckWarnsOfAServiceThatEntersTheDebugShell(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{
		"sepolicy/login.te": "type login, domain;\ndomain_auto_trans(login, shell_exec, shell)\n",
	})
	r := rig.Seinit(t, "check", system).OK(t)
	said := r.Stdout + r.Stderr
	rig.Contains(t, said, "warning: login may start programs in shell, which is unconfined only in the debug variant")
	if strings.Count(said, "warning:") != 1 {
		t.Errorf("want one warning:\n%s", said)
	}
}
