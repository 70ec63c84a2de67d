package learn

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/testenv/must"
)

func stageOf(t *testing.T, dir string) *stage {
	t.Helper()
	s, err := newStage(dir)
	must.Do(t, err)
	t.Cleanup(s.remove)
	return s
}

func TestAnEditKeepsTheFilesForm(t *testing.T) {
	const line = "/data/a(/.*)?                       u:object_r:t:s0"
	wide := func(text string) string { return strings.Join(strings.Split(text, ""), "\x00") + "\x00" }
	for name, c := range map[string]struct{ before, after string }{
		"no final newline": {"# x", "# x\n" + line + "\n"},
		"CRLF":             {"# x\r\n# y", "# x\r\n# y\r\n" + line + "\r\n"},
		"CR":               {"# x\r", "# x\r" + line + "\r"},
		"Latin-1":          {"# \xe9\n", "# \xe9\n" + line + "\n"},
		"UTF-16":           {"\xff\xfe" + wide("# x\n"), "\xff\xfe" + wide("# x\n"+line+"\n")},
		"a narrower rule":  {"/b x\n/data/a/key(/.*)? y\n", "/b x\n" + line + "\n/data/a/key(/.*)? y\n"},
	} {
		dir := t.TempDir()
		writeFiles(t, dir, map[string]string{"sepolicy/file_contexts": c.before})
		s := stageOf(t, dir)
		must.Do(t, s.apply(&draft{files: []fileLabel{{"/data/a", "t", true}}}))
		if got := readFiles(t, s.dir)["sepolicy/file_contexts"]; got != c.after {
			t.Errorf("%s: got %q, want %q", name, got, c.after)
		}
	}
}

func TestACommitIsAllOrNothing(t *testing.T) {
	for name, obstruct := range map[string]func(dir string) error{
		"the user saved a file meanwhile": func(dir string) error {
			return os.WriteFile(dir+"/sepolicy/a.te", []byte("mine"), 0o644)
		},
		"the last file cannot be written": func(dir string) error { return os.Symlink("nowhere", dir+"/z") },
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			writeFiles(t, dir, map[string]string{"sepolicy/a.te": "old"})
			s := stageOf(t, dir)
			for _, name := range []string{"new/deep/file", "sepolicy/a.te", "sepolicy/b.te", "z/last"} {
				must.Do(t, s.write(name, []byte("new")))
			}
			before := readFiles(t, dir)
			must.Do(t, obstruct(dir))
			saved, err := os.ReadFile(dir + "/sepolicy/a.te")
			must.Do(t, err)
			before["sepolicy/a.te"] = string(saved)
			if _, err := s.commit(); err == nil {
				t.Error("the commit succeeded")
			}
			must.Do(t, os.RemoveAll(dir+"/z"))
			if diff := cmp.Diff(before, readFiles(t, dir)); diff != "" {
				t.Errorf("the tree has changed:\n%s", diff)
			}
		})
	}
}

func TestALinkedPolicyChangesOnlyAtTheCommit(t *testing.T) {
	dir, elsewhere := t.TempDir(), t.TempDir()
	writeFiles(t, elsewhere, map[string]string{"a.te": "old"})
	must.Do(t, os.Symlink(elsewhere, filepath.Join(dir, "sepolicy")))
	s := stageOf(t, dir)
	must.Do(t, s.write("sepolicy/a.te", []byte("new")))
	staged := readFiles(t, elsewhere)["a.te"]
	_, err := s.commit()
	must.Do(t, err)
	info, err := os.Stat(filepath.Join(elsewhere, "a.te"))
	must.Do(t, err)
	if committed := readFiles(t, elsewhere)["a.te"]; staged != "old" || committed != "new" || info.Mode()&0o100 == 0 {
		t.Errorf("the file held %q, and then %q with the mode %v", staged, committed, info.Mode())
	}
}
