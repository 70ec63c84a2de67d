// Package release_test holds today's code to what the last release offered, and to what it stored.
package release_test

import (
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/skip"
	"github.com/seinit/seinit/test/internal/rig"
)

// released is the commit of the last release.
const released = "9a8482340e61"

// build is the release, built once for all the tests.
var build struct {
	dir  string
	once sync.Once
	err  error
}

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "seinit-release-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir) //nolint:errcheck // scratch files
	build.dir = dir
	m.Run()
}

// release returns a folder that holds the release's source and, in out, its programs for amd64.
func release(t *testing.T) string {
	t.Helper()
	checkout := corpus.Checkout(t)
	if rig.Run(t, exec.Command("git", "-C", checkout, "cat-file", "-e", released+"^{commit}")).Status != 0 {
		skip.Because(t, "this clone's history lacks the released commit "+released)
	}
	build.once.Do(func() {
		build.err = errors.New("the build did not end")
		const script = `git archive "$2" | tar -x -C "$1" && MAKEFLAGS= make -C "$1" ARCHES=amd64 VERSION="$2"`
		cmd := exec.Command("sh", "-c", script, "sh", build.dir, released)
		cmd.Dir = checkout
		if r := rig.Run(t, cmd); r.Status != 0 {
			build.err = fmt.Errorf("%s", r)
			return
		}
		build.err = nil
	})
	if build.err != nil {
		t.Fatalf("cannot build the release: %v", build.err)
	}
	return build.dir
}

// oldSeinit runs the release's host tool, which must succeed.
func oldSeinit(t *testing.T, args ...string) rig.Result {
	t.Helper()
	return rig.Run(t, exec.Command(filepath.Join(release(t), "out", "bin", "seinit"), args...)).OK(t)
}

func TestTheExportedAPIIsCompatible(t *testing.T) {
	t.Parallel()
	const module = "github.com/seinit/seinit"
	checkout := corpus.Checkout(t)
	apidiff := func(dir string, args ...string) string {
		cmd := exec.Command(filepath.Join(checkout, "scripts", "apidiff"), args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
		return rig.Run(t, cmd).OK(t).Stdout
	}
	// apidiff takes a type that has moved for another type. But no other module could name these types while they
	// were internal, so the release gets the same move, which puts their fields and methods under the check too.
	source, old := filepath.Join(t.TempDir(), "source"), filepath.Join(t.TempDir(), "api")
	const move = `mkdir "$2" && tar -C "$1" --exclude=./out -c . | tar -C "$2" -x && cd "$2" &&
		mv internal/textfile . && grep -rl /internal/textfile . | xargs sed -i s,/internal/textfile,/textfile,`
	rig.Run(t, exec.Command("sh", "-c", move, "sh", release(t), source)).OK(t)
	apidiff(source, "-m", "-w", old, module)
	report := apidiff(checkout, "-m", "-incompatible", old, module)

	// No other module could make a value for this field. That apidiff reports it also shows that it compares.
	const unusable = "- ./property/server.Config.Log: changed from *" + module + "/internal/klog.Logger to *Logger\n"
	if report != unusable {
		t.Errorf("apidiff reports:\n%s\nand should report only:\n%s", report, unusable)
	}
}
