package policy_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/testpolicy"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestCommands(t *testing.T) {
	t.Parallel()
	good := testpolicy.Compile(t, 33, true)
	files := strings.NewReplacer(
		"GOOD", good, "CUT", rig.File(t, "cut", rig.Read(t, good)[:2000]), "EMPTY", rig.File(t, "empty", ""),
		"WEB", "u:r:web:s0 u:object_r:web_file:s0 file", "OUT", t.TempDir())
	for _, c := range []struct {
		line           string
		status         int
		stdout, stderr string
	}{
		{"policy query --policy GOOD WEB read", 0, "allowed\nallow web web_file:file read;\n", ""},
		{"policy query --policy GOOD WEB write", 1, "denied\nboolean web_writes is off: " +
			"if (web_writes) { allow web web_file:file write; }\n" +
			"a dontaudit rule keeps it out of the log\n", ""},
		{"policy query --policy GOOD --bool web_writes=on WEB write", 0, "allowed\n", ""},
		{"policy query --policy GOOD u:r:loose:s0 u:r:web:s0 file read", 1,
			"denied\nno rule allows loose web:file read\nthe domain is permissive", ""},
		{"policy query --policy GOOD --json WEB rename", 1, "{\n  \"allowed\": false,", ""},
		{"policy query --policy GOOD --bool nosuch=on WEB read", 2, "", "the policy has no boolean nosuch"},
		{"policy query --policy GOOD u:r:wbe:s0 u:r:web:s0 file read", 2, "", "no type wbe; the nearest name is web"},
		{"policy query --policy GOOD WEB raed", 2, "", "no file permission raed; the nearest name is read"},
		{"policy query --policy GOOD web web_file file read,open rename", 1,
			"denied\nread: allowed\n  allow web web_file:file read;\nopen: allowed\n  allow web web_file:file open;\n" +
				"rename: denied\n  no rule allows web web_file:file rename\n", ""},
		{"policy query --policy GOOD WEB ioctl 0x5401", 0,
			"allowed\nallow web web_file:file ioctl;\nallowxperm web web_file:file ioctl 0x5401;\n", ""},
		{"policy search --policy GOOD -t web_prop -p set", 0,
			"allow web web_prop:property_service set;  # policy.conf:", ""},
		{"policy search --policy GOOD -T -D app", 0, "type_transition init app_exec:process app;", ""},
		{"policy search --policy GOOD -t web_prop -p set --json", 0, "[\n  {\n    \"kind\": \"allow\",", ""},
		{"policy search --policy GOOD -s app -p set", 0, "", "no rule matches"},
		{"policy search --policy GOOD -s domian", 2, "", "the nearest name is domain"},
		{"policy search --policy GOOD -D app", 2, "", "needs -T"},
		{"policy search --policy GOOD -T -p read", 2, "", "transitions have no permissions"},
		{"policy diff GOOD GOOD", 0, "", "grant the same"},
		{"policy diff GOOD CUT", 1, "", "cut: the policy is truncated"},
		{"policy query --policy CUT WEB read", 1, "", "cut: the policy is truncated or corrupt: " +
			"it ends after 2000 bytes"},
		{"policy query WEB read", 2, "", `"policy" not set`},
		{"why --policy EMPTY", 1, "", "empty: the policy is empty"},
		{"why --policy GOOD EMPTY", 0, "", "there is no denial in"},
		{"why --policy GOOD --json", 0, "[]\n", "there is no denial in stdin"},
		{"why --policy GOOD OUT/nosuch", 1, "", "no such file"},
		{"policy build OUT -o OUT/out --policy-version 25", 2, "", "from 26 to 35"},
		{"policy build OUT -o OUT/out --handle-unknown maybe", 2, "", "allow, deny or reject"},
		{"policy build GOOD -o OUT/out --policy-version 31", 2, "", "which is compiled already"},
		{"policy build -o OUT/out", 2, "", "name the folders of the policy, or a --board"},
		{"policy query --policy GOOD --top OUT WEB read", 2, "", "--top needs the --board"},
		{"label file --policy GOOD /a", 1, "", "a binary policy that comes with no file_contexts"},
		{"policy build OUT -o OUT/out -D a-b=c", 2, "", "letters, digits and _"},
	} {
		r := rig.Seinit(t, strings.Fields(files.Replace(c.line))...)
		if r.Status != c.status || !strings.HasPrefix(r.Stdout, c.stdout) || !strings.Contains(r.Stderr, c.stderr) ||
			(c.stdout == "") != (r.Stdout == "") || (c.stderr == "") != (r.Stderr == "") {
			t.Errorf("%s: status %d\n%s", c.line, r.Status, r)
		}
	}
}

func TestDefaultPolicyAndBuildFlags(t *testing.T) {
	t.Parallel()
	system := rig.System(t, nil)
	load := func(flags ...string) *policydb.Policy {
		p, err := policydb.Load(filepath.Join(rig.Policy(t, system, flags...), "sepolicy"))
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	const wide = "u:r:init:s1:c1099"
	if p := load(); p.AllowsUnknown() || p.CheckContext(wide) == nil {
		t.Errorf("with no flags the policy allows unknown permissions, or %s", wide)
	}
	p := load("--mls-sens", "2", "--mls-cats", "1100", "--policy-version", "33", "--handle-unknown", "allow")
	if err := p.CheckContext(wide); err != nil || p.Version() != 33 || !p.AllowsUnknown() {
		t.Errorf("version %d, allows unknown: %t, %v", p.Version(), p.AllowsUnknown(), err)
	}
}

func TestSearchNamesSourceLinesAndDiffShowsTheChange(t *testing.T) {
	t.Parallel()
	before := rig.Policy(t, rig.System(t, nil))
	system := rig.System(t, map[string]string{"sepolicy/probe.te": `type probe_file, file_type;
allow watchdogd probe_file:file { open read };
allow watchdogd probe_file:file write;
`})
	source, after := filepath.Join(system, "sepolicy"), rig.Policy(t, system)
	const rule = "allow watchdogd probe_file:file { open read write };"
	search := []string{"policy", "search", "-s", "watchdogd", "-t", "probe_file", "-c", "file", "--ds", "--policy"}
	rig.Seinit(t, append(search, source, "-p", "write")...).Want(t, rule+"  # "+source+"/probe.te:3")
	rig.Seinit(t, append(search, after)...).Want(t, rule+"  # probe.te:2 probe.te:3")
	rig.Seinit(t, append(search, rig.File(t, "alone", rig.Read(t, after+"/sepolicy")))...).Want(t, rule)

	gained, lost := rig.Seinit(t, "policy", "diff", before, source), rig.Seinit(t, "policy", "diff", after, before)
	rig.Contains(t, gained.Stdout, "\nwatchdogd:\n", "  + "+rule)
	rig.Contains(t, lost.Stdout, "\nwatchdogd:\n", "  - "+rule)
	if gained.Status != 1 || strings.Contains(gained.Stdout, "  - ") {
		t.Errorf("status %d\n%s", gained.Status, gained)
	}
}
