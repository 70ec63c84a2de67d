// Package services tests init's language, supervision and shutdown on the real PID 1.
package services

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// prelude gives the scripts their helpers. A wait that gives up says what it was waiting for.
const prelude = `
await() { i=0; until eval "$1"; do (( ++i < 3000 )) || { echo "never true: $1"; exit 1; }; sleep 0.02; done; }
is() { getprop --wait "$1" "$2" --timeout 2m || { initctl status; exit 1; }; }
state() { is "init.svc.$1" "$2"; }
field() { initctl status "$1" | sed -n "s/^$2: *//p"; }
pid_of() { state "$1" running; field "$1" pid; }
events() { initctl status "$1" | sed -n 's/^ *[0-9.]*  //p' | sed 's/pid [0-9]*/pid N/'; }
said() { await "initctl log $1 | grep -q '$2'"; }
run() { start "$1"; state "$1" stopped; initctl log "$1"; }
`

// system returns the arguments that boot the default system with one more rc file, /system/etc/init/test.rc.
// The other files are given as path and text; a service's script is one.
func system(t testing.TB, rc string, files ...string) []string {
	file := rig.File(t, "test.rc", strings.TrimPrefix(rc, "\n"))
	args := []string{"--no-check", "--add", file + ":/system/etc/init/test.rc"}
	for i := 0; i < len(files); i += 2 {
		args = append(args, "--add", rig.File(t, filepath.Base(files[i]), files[i+1])+":"+files[i])
	}
	return args
}

func withProbe(t testing.TB, args []string) []string {
	return append(args, "--add", rig.Program(t, "./test/services/probe")+":/system/bin/probe")
}

func container(t testing.TB, script string, args []string) rig.Result {
	t.Helper()
	return rig.Container(t, prelude+script, args...)
}

func guest(t testing.TB, script string, args []string) rig.Result {
	t.Helper()
	return rig.Guest(t, prelude+script, args...)
}

// A step is one behaviour among several that share a boot: the rc text that it needs, a script, and what that prints.
type step struct{ name, rc, script, want string }

// steps run one after another, each in a subshell.
type steps []step

func (list steps) rc() (text string) {
	for _, s := range list {
		text += s.rc + "\n"
	}
	return text
}

func (list steps) script() (text string) {
	for _, s := range list {
		text += `echo "== ` + s.name + `"; (` + s.script + "\n)\n"
	}
	return text + "echo '== the end'\n"
}

// check makes a subtest of each step.
func (list steps) check(t *testing.T, r rig.Result) {
	t.Helper()
	var want string
	for _, s := range list {
		want += "== " + s.name + "\n" + s.want + "\n"
	}
	r.CompareSections(t, want+"== the end")
}

// inContainer runs and checks the steps. The files are those of system.
func (list steps) inContainer(t *testing.T, files ...string) rig.Result {
	t.Helper()
	r := container(t, list.script(), withProbe(t, system(t, list.rc(), files...)))
	list.check(t, r)
	return r.OK(t)
}

func lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q should not be in:\n%s", part, text)
		}
	}
}
