package access

import (
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

var (
	randomTypes      = strings.Fields("d0 d1 d2 d3 d4 d5 d6 d7")
	randomAttributes = strings.Fields("a0 a1 a2")
	randomClasses    = strings.Fields("file dir process")
	randomPerms      = strings.Fields("ioctl read write open")
	randomNumbers    = strings.Fields("0x10 0x11 0x20-0x2f 0x8900-0x8aff")
)

// dice makes the statements of a small policy.
type dice struct{ *rand.Rand }

func (d dice) pick(from ...string) string { return from[d.IntN(len(from))] }

func (d dice) name() string { return d.pick(d.pick(randomTypes...), d.pick(randomAttributes...)) }

func (d dice) types() string {
	return d.pick(d.name(), d.name(), "{ "+d.name()+" "+d.name()+" }", "{ "+d.name()+" -"+d.pick(randomTypes...)+" }")
}

func (d dice) statement() string {
	key := d.types() + " " + d.pick(d.types(), d.types(), "self") + ":" + d.pick(randomClasses...)
	perms := d.pick("ioctl", "{ "+d.pick(randomPerms...)+" "+d.pick(randomPerms...)+" }", "~read", "*")
	switch d.IntN(10) {
	case 0:
		return "typeattribute " + d.pick(randomTypes...) + " " + d.pick(randomAttributes...) + ";"
	case 1:
		return d.pick("dontaudit ", "auditallow ") + key + " " + perms + ";"
	case 2:
		kind := d.pick("allowxperm ", "allowxperm ", "dontauditxperm ")
		return kind + key + " ioctl { " + d.pick(randomNumbers...) + " };"
	case 3:
		return "if (" + d.pick("b0", "b1") + ") { " + d.pick("", "} else { ") + "allow " + key + " " + perms + "; }"
	case 4:
		// The result follows from the class, and no name comes twice, so that no two transitions conflict.
		class, name := d.IntN(len(randomClasses)), d.pick("", fmt.Sprintf(`"log%d"`, d.Uint32()))
		return fmt.Sprintf("type_transition %s %s:%s d%d %s;", d.name(), d.name(), randomClasses[class], class, name)
	}
	return "allow " + key + " " + perms + ";"
}

func (d dice) statements(n int) []string {
	var list []string
	for range n {
		list = append(list, d.statement())
	}
	return list
}

// compile builds a policy of the statements. They may use all the random names.
func compile(t *testing.T, statements ...string) string {
	t.Helper()
	text := `class file class dir class process
sid kernel
common all { ioctl read write open }
class file inherits all class dir inherits all class process inherits all { transition dyntransition }
attribute a0; attribute a1; attribute a2;
type d0, a0; type d1, a1; type d2, a2; type d3, a0, a1; type d4; type d5; type d6; type d7 alias seven;
bool b0 true; bool b1 false;
allow d0 d0:process transition;
role r; role r types { d0 d1 d2 d3 d4 d5 d6 d7 };
`
	var constraints string
	for _, s := range statements {
		if strings.HasPrefix(s, "constrain") {
			constraints += s + "\n"
		} else {
			text += s + "\n"
		}
	}
	text += "user u roles r;\n" + constraints + "sid kernel u:r:d0\n"
	conf, binary := filepath.Join(t.TempDir(), "policy.conf"), filepath.Join(t.TempDir(), "sepolicy")
	must.Do(t, os.WriteFile(conf, []byte(text), 0o644))
	output(t, "", "checkpolicy", "-c", "30", "-o", binary, conf)
	return binary
}

func output(t *testing.T, input, program string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(wait.Context(t), program, args...)
	cmd.Stdin = strings.NewReader(input)
	said, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, said)
	}
	return string(said)
}

// setools runs one of its programs once for each command line. They share a Python, whose start is most of the cost.
func setools(t *testing.T, program string, lines []string) []string {
	t.Helper()
	const script = `
import runpy, sys
program = sys.argv[1]
for line in sys.stdin:
    sys.argv = [program] + line.split()
    runpy.run_path(program, run_name="__main__")
    print("====")
`
	said := output(t, strings.Join(lines, "\n"), "/usr/bin/python3", "-c", script, "/usr/bin/"+program)
	return strings.Split(said, "====\n")[:len(lines)]
}

// asSetools writes a rule as setools does.
func asSetools(r Rule) string {
	branch := r.Branch
	r.Branch = Branch{}
	text := strings.ReplaceAll(r.String(), `"`, "")
	if len(r.Numbers) == 1 {
		text = strings.NewReplacer("{ ", "", " }", "").Replace(text)
	}
	if branch.Condition != "" {
		text += " [ " + branch.Condition + " ]:" + map[bool]string{false: "True", true: "False"}[branch.Else]
	}
	return text
}
