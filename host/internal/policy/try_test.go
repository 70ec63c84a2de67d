package policy

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/selinux/policydb"
)

// inBothForms runs a test on a policy's source, and on the folder that is built from it. An expanded attribute gets
// a member from a module, so that neither the binary nor policy.conf alone knows of it.
func inBothForms(t *testing.T, test func(*testing.T, *Built)) {
	o := options(t, files{
		"z.te": "attribute sealed;\nexpandattribute sealed true;\nneverallow sealed notes:file write;\n" +
			"neverallowxperm domain notes:file ioctl 0x10;\ndontaudit domain { file_type -notes }:file read;\n",
		"modules/a.cil": "(typeattributeset sealed (and (domain) (not (file_type))))\n" +
			"(allow init a_prop (file (read)))\n",
	})
	build(t, o)
	o.ForQuestions = true
	for name, o := range map[string]Options{"source": o, "built": {Input: Input{Paths: []string{o.Out}}}} {
		t.Run(name, func(t *testing.T) {
			built, err := Load(wait.Context(t), o)
			if err != nil {
				t.Fatal(err)
			}
			test(t, built)
		})
	}
}

func places(rules []*te.Rule) string {
	var all []string
	for _, rule := range rules {
		all = append(all, fmt.Sprintf("%s:%d", filepath.Base(rule.Pos().File), rule.Pos().Line))
	}
	return strings.Join(all, " ")
}

func TestRulesHaveTheirLines(t *testing.T) {
	inBothForms(t, func(t *testing.T, built *Built) {
		rules, err := built.Rules()
		if err != nil {
			t.Fatal(err)
		}
		on := func(source, target, perm string) te.Access {
			return te.Access{Source: source, Target: target, Class: "file", Perm: perm}
		}
		for name, c := range map[string]struct {
			got  []*te.Rule
			want string
		}{
			"forbidden":       {rules.Forbidding(on("init", "secret", "write")), "init.te:6"},
			"not forbidden":   {rules.Forbidding(on("init", "secret", "read")), ""},
			"by a module":     {rules.Forbidding(on("init", "notes", "write")), "z.te:3"},
			"a new type":      {rules.With("new", "domain").Forbidding(on("new", "notes", "write")), "z.te:3"},
			"any command":     {rules.Forbidding(on("init", "notes", "ioctl")), "z.te:4"},
			"that command":    {rules.Forbidding(on("init", "notes", "ioctl"), 0x10), "z.te:4"},
			"another command": {rules.Forbidding(on("init", "notes", "ioctl"), 0x11), ""},
			"a macro's rule":  {rules.Granting(policydb.Allow, on("init", "notes", "read")), "init.te:5"},
			"a module's rule": {rules.Granting(policydb.Allow, on("init", "a_prop", "read")), "a.cil:2"},
			"dontaudit":       {rules.Granting(policydb.DontAudit, on("init", "secret", "read")), "z.te:5"},
			"left out":        {rules.Granting(policydb.DontAudit, on("init", "notes", "read")), ""},
		} {
			if got := places(c.got); got != c.want {
				t.Errorf("%s: got %q, want %q", name, got, c.want)
			}
		}
	})
}

func TestTry(t *testing.T) {
	inBothForms(t, func(t *testing.T, built *Built) {
		more, err := built.Try(wait.Context(t), Addition{Files: files{
			"new.te": "type more, file_type;\nreads(init, more)", "file_contexts": "/more u:object_r:more:s0",
		}})
		if err != nil {
			t.Fatal(err)
		}
		v, err := more.Policy.Check("u:r:init:s0", "u:object_r:more:s0", "file", "read")
		labels := string(more.Files["file_contexts"])
		if err != nil || !v.Allowed || !strings.Contains(labels, "/more") {
			t.Errorf("the lines have no effect: %v, %v, %q", v, err, labels)
		}
		for want, add := range map[string]files{
			"z.te:3 forbids: allow init notes:file { write };": {"new.te": "allow init { more notes }:file write;"},
			"<added>/file_contexts:1: error: invalid context":  {"file_contexts": "/x u:object_r:nosuch:s0"},
			"error: unknown type nosuch":                       {"new.te": "allow init nosuch:file read;"},
		} {
			if _, err := more.Try(wait.Context(t), Addition{Files: add}); !strings.Contains(fmt.Sprint(err), want) {
				t.Errorf("got %v, want %s", err, want)
			}
		}
	})
}

func TestABinaryHasNoRulesAndCannotBeTried(t *testing.T) {
	o := options(t, nil)
	build(t, o)
	if err := os.Remove(filepath.Join(o.Out, confName)); err != nil {
		t.Fatal(err)
	}
	built, err := Load(wait.Context(t), Options{Input: Input{Paths: []string{o.Out}}})
	if err != nil {
		t.Fatal(err)
	}
	if rules, err := built.Rules(); err != nil || !rules.Empty() {
		t.Errorf("it has rules, or %v", err)
	}
	if _, err := built.Try(wait.Context(t), Addition{}); !errors.Is(err, ErrNoSource) {
		t.Errorf("got %v", err)
	}
}
