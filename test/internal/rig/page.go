package rig

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
)

// A step is one command of a page, with the output that the page shows for it.
type step struct {
	line    int
	guest   bool
	command string
	want    []string
}

// Page runs the commands of a page such as "docs/apps.md", and checks that each prints what the page shows.
//
// It reads the blocks marked console, as one session. "$ " starts a command on the host, and "> "
// continues a command. "# " starts one in the guest of the last host command, which must be a
// 'seinit boot'; "# exit" ends it. Other lines are output, both stdout and stderr, in which runs of
// blanks are equal and "…" stands for any text, or alone on its line for any lines. A command for
// which the page shows no output must succeed.
//
// The session starts in an empty folder that has the checkout's examples, and Page returns that folder.
func Page(t testing.TB, page string) string {
	t.Helper()
	checkout, dir, scripts := corpus.Checkout(t), t.TempDir(), t.TempDir()
	if err := os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(filepath.Join(checkout, "examples"))); err != nil {
		t.Fatal(err)
	}
	steps := parsePage(t, Read(t, filepath.Join(checkout, page)))
	cmd := Command(t)
	session := exec.CommandContext(t.Context(), "sh", "-c", hostScript(t, steps, scripts))
	session.Dir = dir
	session.Env = append(os.Environ(), "PATH="+filepath.Dir(cmd.Path)+":"+os.Getenv("PATH"),
		"SCRIPTS="+scripts, "XDG_RUNTIME_DIR="+t.TempDir(), "XDG_STATE_HOME="+t.TempDir())
	result := Run(t, session)

	ended := map[int]bool{}
	for _, m := range stepEnd.FindAllStringSubmatch(result.Stdout, -1) {
		i, _ := strconv.Atoi(m[2]) // the pattern admits only digits
		s, output, status := steps[i], m[1], m[3]
		ended[i] = true
		if !s.shows(output) || len(s.want) == 0 && status != "0" {
			t.Errorf("%s:%d: %s\nexit status %s; it printed:\n%s--- the page shows:\n%s",
				page, s.line, s.command, status, output, strings.Join(s.want, "\n"))
		}
	}
	for i, s := range steps {
		if !ended[i] {
			t.Fatalf("%s:%d: %s\ndid not run to its end\n%s", page, s.line, s.command, result)
		}
	}
	return dir
}

func parsePage(t testing.TB, text string) []step {
	t.Helper()
	var steps []step
	inside, fresh := false, false
	for i, line := range strings.Split(text, "\n") {
		prompt, rest, _ := strings.Cut(line, " ")
		switch last := len(steps) - 1; {
		case strings.HasPrefix(line, "```"):
			inside, fresh = line == "```console", true
		case !inside:
		case prompt == "$" || prompt == "#":
			fresh = false
			if line != "# exit" {
				steps = append(steps, step{line: i + 1, guest: prompt == "#", command: rest})
			}
		case fresh:
			t.Fatalf("line %d: a console block starts with a command", i+1)
		case prompt == ">" && len(steps[last].want) == 0:
			steps[last].command += "\n" + rest
		default:
			steps[last].want = append(steps[last].want, line)
		}
	}
	if len(steps) == 0 || steps[0].guest {
		t.Fatal("the page must start with a command on the host")
	}
	return steps
}

// After each command, step_end prints its number and status, and keeps that status for the next.
const prelude = "exec 2>&1 </dev/null\nstep_end() { set -- $1 $?; echo \"<<step $1 $2>>\"; return $2; }\n"

var stepEnd = regexp.MustCompile(`(?s)(.*?)<<step (\d+) (\d+)>>\n`)

// hostScript also writes each guest's script into the folder scripts.
func hostScript(t testing.TB, steps []step, scripts string) string {
	t.Helper()
	host := prelude
	for i := 0; i < len(steps); {
		first, command, guest := i, steps[i].command, ""
		for i++; i < len(steps) && steps[i].guest; i++ {
			guest += fmt.Sprintf("%s\nstep_end %d\n", steps[i].command, i)
		}
		if guest != "" {
			if !strings.HasPrefix(command, "seinit boot") {
				t.Fatalf("line %d: commands for a guest must follow a seinit boot", steps[first+1].line)
			}
			Write(t, filepath.Join(scripts, strconv.Itoa(first)), prelude+guest+"exit 0\n")
			if !strings.Contains(command, "--container") {
				command += " --accel tcg"
			}
			// Its progress messages wait for its own turn, where they are not mistaken for the guest's output.
			command += fmt.Sprintf(` --timeout 10m --script "$SCRIPTS/%d" 2>"$SCRIPTS/log" || ! cat "$SCRIPTS/log"`,
				first)
		}
		host += fmt.Sprintf("%s\nstep_end %d\n", command, first)
	}
	return host
}

func (s step) shows(output string) bool {
	squeeze := func(line string) string { return strings.Join(strings.Fields(line), " ") }
	var pattern, text strings.Builder
	for _, line := range s.want {
		if line == "…" {
			pattern.WriteString(`(.*\n)*`)
		} else {
			pattern.WriteString(strings.ReplaceAll(regexp.QuoteMeta(squeeze(line)), "…", ".*") + `\n`)
		}
	}
	// The kernel ends contexts with a NUL, which a terminal does not show.
	for line := range strings.Lines(strings.ReplaceAll(output, "\x00", "")) {
		text.WriteString(squeeze(line) + "\n")
	}
	return regexp.MustCompile("^" + pattern.String() + "$").MatchString(text.String())
}
