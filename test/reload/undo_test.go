package reload_test

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// cil is a policy in the form to which any statement can be added.
type cil string

func defaultCIL(t *testing.T) cil {
	t.Helper()
	out := filepath.Join(t.TempDir(), "policy.cil")
	// With few categories it compiles and loads much faster.
	built := rig.Policy(t, rig.System(t, nil), "-D", "mls_num_cats=4")
	rig.Run(t, exec.Command("checkpolicy", "-M", "-b", "-C", "-o", out, built+"/sepolicy")).OK(t)
	return cil(rig.Read(t, out))
}

func (c cil) compileWith(t *testing.T, statements, out string) {
	t.Helper()
	source := rig.File(t, "policy.cil", string(c)+statements)
	rig.Run(t, exec.Command("secilc", "-N", "-o", out, "-f", os.DevNull, source)).OK(t)
}

// without returns a statement that takes permissions from init, on one type or with "" on all.
func without(target, class, perms string) string {
	spared := "(neq t1 init)"
	if target != "" {
		spared = fmt.Sprintf("(or %s (neq t2 %s))", spared, target)
	}
	return fmt.Sprintf("(constrain (%s (%s)) %s)", class, perms, spared)
}

// closeTheFolder has a reload use capabilities too.
const closeTheFolder = "chown shell:shell $o; chmod 700 $o\n"

// rightsOfAReload has the kernel log every right that init uses to load an override, to replace it and to drop it.
// It returns a statement for each, which takes it away.
func rightsOfAReload(t *testing.T, policy cil) []string {
	t.Helper()
	audit := "(typeattribute any) (typeattributeset any (all)) (auditallow shell kernel (system (syslog_console)))\n"
	for _, class := range regexp.MustCompile(`(?m)^\(class (\w+)`).FindAllStringSubmatch(string(policy), -1) {
		audit += fmt.Sprintf("(auditallow init any (%s (all)))\n", class[1])
	}
	logging := filepath.Join(t.TempDir(), "sepolicy")
	policy.compileWith(t, audit, logging)
	r := rig.Guest(t, "set -e\n"+try+closeTheFolder+`
		echo 0 >/proc/sys/kernel/printk_ratelimit; dmesg -n 1
		try /logging/sepolicy /*_contexts /mac_permissions.xml
		rm /data/security/accepted; reload
		rm $o/*; reload
		try /logging/sepolicy
		# The kernel logs in order, so this record comes last.
		dmesg -n 1; until dmesg -s 4000000 | grep -q 'granted  { syslog_console }'; do sleep 0.1; done
		dmesg -s 4000000 | grep -e granted -e audit_lost -e suppressed`,
		"--add", logging+":/logging/sepolicy", "--append", "log_buf_len=4M audit_backlog_limit=100000").OK(t)
	rig.Contains(t, r.Stdout, "=> 0 ok", "=> 0 ok", "=> 0 ok", "=> 0 ok", "granted  { load_policy }")
	if strings.Contains(r.Stdout, "audit_lost") || strings.Contains(r.Stdout, "suppressed") {
		t.Fatalf("the kernel dropped records:\n%s", r)
	}
	rights := map[string]bool{}
	record := regexp.MustCompile(`granted  \{ (.*) \}.* scontext=u:r:init:s0 tcontext=\w+:\w+:(\w+)\S* tclass=(\w+)`)
	for _, m := range record.FindAllStringSubmatch(r.Stdout, -1) {
		for perm := range strings.FieldsSeq(m[1]) {
			rights[without(m[2], m[3], perm)] = true
		}
	}
	if !rights[without("security_file", "file", "read")] {
		t.Fatalf("the log does not show the override being read:\n%s", r)
	}
	return slices.Sorted(maps.Keys(rights))
}

// allRights returns a statement for each permission that init has on anything, which takes it away.
func allRights(policy cil) []string {
	rights := map[string]bool{}
	rule := regexp.MustCompile(`\(allow (?:init|domain) \w+ \((\w+) \((.*)\)\)\)`)
	for _, m := range rule.FindAllStringSubmatch(string(policy), -1) {
		for perm := range strings.FieldsSeq(m[2]) {
			rights[without("", m[1], perm)] = true
		}
	}
	return slices.Sorted(maps.Keys(rights))
}

func TestSoakAPolicyIsRefusedOrCanBeUndone(t *testing.T) {
	t.Parallel()
	policy := defaultCIL(t)
	const hiddenBoolean = `(genfscon selinuxfs "/booleans/in_qemu" (u object_r kernel ((s0) (s0))))`
	changes := append(rightsOfAReload(t, policy),
		without("", "capability", "dac_override dac_read_search"), hiddenBoolean)
	if os.Getenv("SEINIT_SOAK") == "1" {
		changes = append(changes, allRights(policy)...)
	}
	policies := t.TempDir()
	for i, change := range changes {
		policy.compileWith(t, change, filepath.Join(policies, fmt.Sprint(i)))
	}
	r := rig.Guest(t, try+closeTheFolder+fmt.Sprint("/probe undo ", len(changes)), "--timeout", "1h",
		"--add", policies+":/policies", "--add", rig.Program(t, "./test/reload/probe")+":/probe")

	outcomes := strings.Fields(r.Stdout)
	for i, change := range changes {
		if i == len(outcomes) {
			t.Fatalf("a policy with %s is neither refused nor undone\n%s", change, r)
		}
		t.Log(outcomes[i], change)
	}
	r.OK(t)
	if !slices.Contains(outcomes, "refused") || !slices.Contains(outcomes, "undone") {
		t.Errorf("all policies had the same outcome\n%s", r)
	}
}
