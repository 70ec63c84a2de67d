// Package labels tests restorecon and the toolbox's other SELinux commands on the real kernel.
package labels

import (
	"fmt"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/test/internal/rig"
)

// Transcripts spell these contexts in a word.
var abridged = strings.NewReplacer(
	"u:object_r:system_data_file:s0", "DATA",
	"u:object_r:apk_data_file:s0", "APK",
	"u:object_r:shell_data_file:s0", "SHELL",
)

// Each transcript runs in a folder of its own, which it calls @. There, 'rules LINE...' writes the rules
// that 'rc' applies, and 'labels' lists all that is not labelled DATA.
const prelude = `
DATA=u:object_r:system_data_file:s0 APK=u:object_r:apk_data_file:s0 SHELL=u:object_r:shell_data_file:s0
exec 2>&1
rules() { local line; for line; do print -r -- "$PWD$line"; done >fc; }
rc() { restorecon --contexts fc "$@"; }
labels() { find "$@" -print0 | sort -z | xargs -0 /system/bin/ls -dZ | grep -v "^$DATA" | tr -s ' '; }
`

// replay runs, in one boot, every transcript in a folder of testdata. Lines that start with "$ " are
// commands, and all others but comments are what they print. A status other than 0 shows as [N].
func replay(t *testing.T, folder string, boot func(testing.TB, string, ...string) rig.Result, args ...string) {
	files, _ := filepath.Glob(filepath.Join("testdata", folder, "*.txt"))
	if len(files) == 0 {
		t.Fatalf("no transcripts in %s", folder)
	}
	script, want := prelude, map[string]string{}
	for _, file := range files {
		name := strings.TrimSuffix(filepath.Base(file), ".txt")
		script += fmt.Sprintf("echo '=== %s'; mkdir -p /data/t/%[1]s; cd /data/t/%[1]s\n", name)
		for line := range strings.Lines(rig.Read(t, file)) {
			if line == "\n" || line[0] == '#' {
				continue
			}
			want[name] += line
			if command, ok := strings.CutPrefix(strings.TrimSuffix(line, "\n"), "$ "); ok {
				script += fmt.Sprintf("print -r -- '$ %s'\n{ %s; } || echo \"[$?]\"\n",
					strings.ReplaceAll(command, "'", `'\''`), command)
			}
		}
	}
	sections := regexp.MustCompile(`(?m)^=== `).Split(boot(t, script, args...).OK(t).Stdout, -1)[1:]
	if len(sections) != len(files) {
		t.Errorf("%d of %d transcripts ran", len(sections), len(files))
	}
	for _, section := range sections {
		name, got, _ := strings.Cut(section, "\n")
		t.Run(name, func(t *testing.T) {
			got = strings.ReplaceAll(abridged.Replace(got), "/data/t/"+name, "@")
			wantLines := strings.Split(abridged.Replace(want[name]), "\n")
			if diff := cmp.Diff(wantLines, strings.Split(got, "\n")); diff != "" {
				t.Errorf("(-want +got):\n%s", diff)
			}
		})
	}
}

func addProbe(t testing.TB) []string {
	probe := rig.Program(t, "./test/labels/probe")
	return append(rig.AddSetfiles(t), "--cpus", "2", "--add", probe+":/system/bin/probe")
}

func TestRestorecon(t *testing.T) {
	t.Parallel()
	replay(t, "restorecon", rig.Guest, addProbe(t)...)
}

func TestCommands(t *testing.T) {
	t.Parallel()
	system := rig.System(t, map[string]string{"sepolicy/test.te": `
bool first false;
bool second true;
type confined, domain;
allow confined { toolbox_exec shell_exec }:file { entrypoint getattr open read execute map };
if (first && second) { allow confined apk_data_file:file getattr; }
`})
	replay(t, "commands", rig.Guest, system)
}

func TestCommandsWithoutSELinux(t *testing.T) {
	t.Parallel()
	replay(t, "disabled", rig.Container)
}
