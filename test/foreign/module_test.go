package foreign_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/test/internal/rig"
)

// ours are the domains of which each of the module's rules must name one.
var ours = []string{"kernel", "init", "ueventd", "su"}

// statements returns a binary policy as lines of CIL.
func statements(t *testing.T, binary string) []string {
	t.Helper()
	out := filepath.Join(t.TempDir(), "policy.cil")
	rig.Run(t, exec.CommandContext(t.Context(), "checkpolicy", "-M", "-b", "-C", "-o", out, binary)).OK(t)
	return strings.Split(rig.Read(t, out), "\n")
}

func load(t *testing.T, binary string) *policydb.Policy {
	t.Helper()
	db, err := policydb.Load(binary)
	if err != nil {
		t.Fatal(err)
	}
	return db
}

func TestEveryOtherVerdictIsThePolicysOwn(t *testing.T) {
	t.Parallel()
	for name, macros := range map[string][]string{
		"userdebug": nil, "user": {userBuild}, "no su": {"without_su"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			built := build(t, macros...)
			_, after := fitted(t, built)
			before := filepath.Join(built, "sepolicy")
			changes := slices.Concat(changedVerdicts(t, before, after), changedStatements(t, before, after))
			for _, change := range changes {
				t.Error(change)
			}
			if got := load(t, after).PermissiveTypes(); !slices.Equal(got, []string{"su"}) {
				t.Errorf("the permissive domains are %v", got)
			}
		})
	}
}

func TestTheComparisonNoticesAnyOtherChange(t *testing.T) {
	t.Parallel()
	before := filepath.Join(build(t, userBuild), "sepolicy")
	for name, c := range map[string]struct {
		rule    string
		compare func(t *testing.T, before, after string) []string
		want    string
	}{
		"an allow":     {"allow shell vendor_file:file write;", changedVerdicts, "shell vendor_file:file was"},
		"a dontaudit":  {"dontaudit shell rootfs:file write;", changedVerdicts, "shell rootfs:file was"},
		"a mount":      {"allow shell tmpfs:filesystem { associate mount };", changedVerdicts, "shell tmpfs:"},
		"a permissive": {"permissive shell;", changedStatements, "(typepermissive shell)"},
		"a transition": {"type_transition shell device:file vendor_file;", changedStatements, "(typetransition shell"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			dir := source(t)
			rig.Write(t, filepath.Join(dir, "more.te"), c.rule+"\n")
			_, after := fitted(t, dir, "-D", userBuild)
			rig.Contains(t, strings.Join(c.compare(t, before, after), "\n"), c.want)
		})
	}
}

// changedVerdicts asks both policies about every pair of types, in every class.
// It returns the differences that the module may not make.
func changedVerdicts(t *testing.T, beforePath, afterPath string) (changes []string) {
	t.Helper()
	var types, classes []string
	for _, line := range statements(t, beforePath) {
		if name, ok := strings.CutPrefix(line, "(type "); ok {
			types = append(types, strings.TrimSuffix(name, ")"))
		} else if strings.HasPrefix(line, "(class ") {
			classes = append(classes, strings.Fields(line)[1])
		}
	}
	before, after := load(t, beforePath), load(t, afterPath)
	changed := 0
	for _, source := range types {
		for _, target := range types {
			for _, class := range classes {
				was, is := access(t, before, source, target, class), access(t, after, source, target, class)
				if was == is {
					continue
				}
				changed++
				if was.Allowed&^is.Allowed != 0 {
					changes = append(changes, fmt.Sprintf("%s %s:%s has lost a permission", source, target, class))
				}
				if slices.Contains(ours, source) || slices.Contains(ours, target) {
					continue
				}
				if class != "filesystem" || !differsOnlyInAssociate(t, before, after, source, target) {
					changes = append(changes,
						fmt.Sprintf("%s %s:%s was %+v, and is %+v", source, target, class, was, is))
				}
			}
		}
	}
	if changed == 0 {
		t.Errorf("no verdict has changed, among %d types and %d classes", len(types), len(classes))
	}
	return changes
}

func context(typeName string) string { return "u:object_r:" + typeName + ":s0" }

func access(t *testing.T, db *policydb.Policy, source, target, class string) policydb.Decision {
	t.Helper()
	decision, err := db.Access(context(source), context(target), class)
	if err != nil {
		t.Fatal(err)
	}
	return decision
}

func differsOnlyInAssociate(t *testing.T, before, after *policydb.Policy, source, target string) bool {
	t.Helper()
	was, is := access(t, before, source, target, "filesystem"), access(t, after, source, target, "filesystem")
	gained := is.Allowed &^ was.Allowed
	// Access has checked the contexts.
	old, _ := before.Check(context(source), context(target), "filesystem", "associate")
	now, _ := after.Check(context(source), context(target), "filesystem", "associate")
	is.Allowed = was.Allowed
	return was == is && !old.Allowed && now.Allowed && gained&(gained-1) == 0
}

// changedStatements covers what a verdict does not show: transitions, booleans, ioctls, constraints and labels.
func changedStatements(t *testing.T, beforePath, afterPath string) (changes []string) {
	t.Helper()
	domain := "(" + strings.Join(ours, "|") + ")"
	expected := regexp.MustCompile(fmt.Sprintf(`^\((%s|%s|%s)`,
		`(allow|dontaudit) (`+domain+` |\S+ `+domain+` |\S+ \S+ \(filesystem \(associate\)\))`,
		`(type|typepermissive|roletype \w+) su\)`,
		`typeattribute(set)? seinit_any_type\b`))
	// A policy without su gets it as one more domain.
	withoutSu := func(binary string) []string {
		lines := statements(t, binary)
		for i, line := range lines {
			if strings.HasPrefix(line, "(typeattributeset domain ") {
				lines[i] = regexp.MustCompile(`\bsu | su\b`).ReplaceAllString(line, "")
			}
		}
		return lines
	}
	before, after := withoutSu(beforePath), withoutSu(afterPath)
	for _, line := range slices.Concat(before, after) {
		if slices.Contains(before, line) != slices.Contains(after, line) && !expected.MatchString(line) {
			changes = append(changes, "only one of the policies has "+line)
		}
	}
	return changes
}

func TestTheModuleHoldsOnlyWhatIsMissing(t *testing.T) {
	t.Parallel()
	built := build(t, userBuild)
	module, binary := fitted(t, built)

	t.Run("it is small", func(t *testing.T) {
		if rules := strings.Count(module, ";\n"); rules > 15 {
			t.Errorf("it has %d rules:\n%s", rules, module)
		}
		rig.Contains(t, module, "allow init kernel:security load_policy;", "permissive su;",
			"/system/bin/ueventd -- u:object_r:init_exec:s0")
	})
	t.Run("the user variant gets no su", func(t *testing.T) {
		module, binary := fitted(t, built, "--variant", "user")
		if regexp.MustCompile(`\bsu\b`).MatchString(module) || len(load(t, binary).PermissiveTypes()) > 0 {
			t.Errorf("the module is:\n%s", module)
		}
	})
	t.Run("a policy that has it gets no more", func(t *testing.T) {
		again := build(t, userBuild)
		rig.Write(t, filepath.Join(again, "sepolicy"), rig.Read(t, binary))
		module, twice := fitted(t, again)
		if strings.Contains(module, ";\n") || rig.Read(t, twice) != rig.Read(t, binary) {
			t.Errorf("the second module is:\n%s", module)
		}
	})
	t.Run("a policy that was written for seinit gets none", func(t *testing.T) {
		own := rig.Policy(t, rig.System(t, nil))
		module, binary := fitted(t, own)
		if module != "" || rig.Read(t, binary) != rig.Read(t, filepath.Join(own, "sepolicy")) {
			t.Errorf("the module is:\n%s", module)
		}
	})
}

func TestTheModuleAdaptsToThePolicy(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, file, old, new, want string }{
		{
			"no transition to init", "domains.te", "domain_auto_trans(kernel, init_exec, init)", "",
			"allow kernel kernel:process setexec;",
		},
		{
			"no program for ueventd", "domains.te", "domain_trans(init, init_exec, ueventd)", "",
			"allow ueventd system_file:file { entrypoint execute };",
		},
		{
			"no dac_read_search", "domains.te", "dac_override dac_read_search", "dac_override",
			"dontaudit init init:capability dac_read_search;",
		},
		{
			"no label for cgroup2", "genfs_contexts", "genfscon cgroup2", "genfscon cgroup",
			"allow init unlabeled:file {",
		},
		{
			"a type of its own for overrides", "file_contexts", "/data/local/tmp",
			"/data/security(/.*)? u:object_r:vendor_file:s0\n/data/local/tmp",
			"allow init vendor_file:dir { create write add_name remove_name };",
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			dir := source(t)
			rig.Replace(t, filepath.Join(dir, c.file), c.old, c.new)
			module, _ := fitted(t, dir)
			rig.Contains(t, module, c.want)
		})
	}
}
