// Package services tests init's language, supervision and shutdown on the real PID 1.
package services

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// prelude gives the scripts their helpers. Waiting is bounded only to say what never came.
const prelude = `
await() { i=0; until eval "$1"; do (( ++i < 3000 )) || { echo "never true: $1"; exit 1; }; sleep 0.02; done; }
is() { getprop --wait "$1" "$2" --timeout 2m || { initctl status; exit 1; }; }
state() { is "init.svc.$1" "$2"; }
field() { initctl status "$1" | sed -n "s/^$2: *//p"; }
events() { initctl status "$1" | sed -n 's/^ *[0-9.]*  //p' | sed 's/pid [0-9]*/pid N/'; }
run() { start "$1"; state "$1" stopped; initctl log "$1"; }
`

// system returns the arguments that boot the default system with one more rc file, /system/etc/init/test.rc.
// The other files are given as path and text; a service's script is one.
func system(t testing.TB, rc string, files ...string) []string {
	args := []string{"--no-check", "--add", rig.File(t, "test.rc", strings.TrimPrefix(rc, "\n")) + ":/system/etc/init/test.rc"}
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

func lacks(t testing.TB, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q should not be in:\n%s", part, text)
		}
	}
}
