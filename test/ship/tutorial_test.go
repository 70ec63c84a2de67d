package ship_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

func example(t *testing.T) (source, system string) {
	t.Helper()
	source, system = filepath.Join(corpus.Checkout(t), "examples", "httpd"), t.TempDir()
	must.Do(t, os.CopyFS(system, os.DirFS(source+"/system"))) // a build adds keys
	return source, system
}

func TestExample(t *testing.T) {
	t.Parallel()
	source, system := example(t)
	rig.Guest(t, rig.Read(t, source+"/scenario.sh"), system).Want(t, `
ok: it serves, confined and unprivileged
ok: the setting restarts it, and takes only known values
ok: nothing was denied
ok: its domain cannot bind another port`)
}

func TestTutorialEndsWithTheExample(t *testing.T) {
	t.Parallel()
	dir := rig.Page(t, "docs/tutorial.md")
	source, system := example(t)
	remarks := regexp.MustCompile(`(?m)^(#.*)?\n`)
	err := fs.WalkDir(os.DirFS(source+"/system"), ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && filepath.Dir(name) != "keys" {
			want, got := rig.Read(t, filepath.Join(system, name)), rig.Read(t, filepath.Join(dir, "web", name))
			if diff := cmp.Diff(remarks.ReplaceAllString(want, ""), remarks.ReplaceAllString(got, "")); diff != "" {
				t.Errorf("%s (-example +tutorial):\n%s", name, diff)
			}
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
}
