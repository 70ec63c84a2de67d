package remote

import (
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/internal/proto/filesync"
	"github.com/seinit/seinit/internal/testenv/must"
)

// fakeFiles is a system whose folder /top lists the given files. Each folder in that holds a file "kept".
// Links lead to "..", and the file "cut" fails halfway.
type fakeFiles []filesync.File

func named(name string, kind uint32) filesync.File {
	return filesync.File{Name: name, Status: filesync.Status{Mode: kind | 0o4755}}
}

func (fakeFiles) Stat(name string) (filesync.Status, error) {
	if path.Clean(name) == "/top" {
		return named("", syscall.S_IFDIR).Status, nil
	}
	return named("", syscall.S_IFREG).Status, nil
}

func (f fakeFiles) List(name string) ([]filesync.File, error) {
	if path.Clean(name) == "/top" {
		return f, nil
	}
	return []filesync.File{named("kept", syscall.S_IFREG)}, nil
}

func (fakeFiles) Copy(w io.Writer, name string) error {
	_, err := io.WriteString(w, "new")
	if path.Base(name) == "cut" {
		return filesync.Failure("lost\x1b[2J")
	}
	return err
}

func (fakeFiles) ReadLink(string) (string, error) { return "..", nil }

// usersFiles makes a folder with a destination in it, which an earlier pull has left a link in.
func usersFiles(t *testing.T) string {
	dir := t.TempDir()
	must.Do(t, os.MkdirAll(dir+"/top/folder", 0o755))
	for _, name := range []string{"kept", "top/file", "top/folder/mine"} {
		must.Do(t, os.WriteFile(filepath.Join(dir, name), []byte("old"), 0o644))
	}
	must.Do(t, os.Symlink("..", dir+"/top/up"))
	must.Do(t, syscall.Mkfifo(dir+"/top/pipe", 0o600))
	return dir
}

func contents(t *testing.T, dir string) map[string]string {
	all := map[string]string{}
	must.Do(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		all[name] = entry.Type().String()
		if entry.Type().IsRegular() {
			all[name] = string(must.Get(os.ReadFile(filepath.Join(dir, name))))
		}
		return err
	}))
	return all
}

func TestAFailedPullChangesNothing(t *testing.T) {
	const file, folder, link = syscall.S_IFREG, syscall.S_IFDIR, syscall.S_IFLNK
	for name, c := range map[string]struct {
		files fakeFiles
		want  string
	}{
		"a name with a slash":   {fakeFiles{named("../../../kept", file)}, "bad name"},
		"the parent":            {fakeFiles{named("..", folder)}, "bad name"},
		"no name":               {fakeFiles{named("", folder)}, "bad name"},
		"a link, then a folder": {fakeFiles{named("x", link), named("x", folder)}, "file exists"},
		"a link, then a file":   {fakeFiles{named("x", link), named("x", file)}, "file exists"},
		"a folder over a link":  {fakeFiles{named("up", folder)}, "up exists and is not a folder"},
		"a file over a folder":  {fakeFiles{named("folder", file)}, "folder exists and is not a file"},
		"a file over a pipe":    {fakeFiles{named("pipe", file)}, "pipe exists and is not a file"},
		"a cut":                 {fakeFiles{named("cut", file)}, `/top/cut: "lost\x1b[2J"`},
	} {
		t.Run(name, func(t *testing.T) {
			dir := usersFiles(t)
			before := contents(t, dir)
			err := puller{from: append(fakeFiles{named("file", file)}, c.files...)}.pull("/top", dir)
			if err == nil || !strings.Contains(err.Error(), c.want) {
				t.Errorf("got %v, want %q", err, c.want)
			}
			if diff := cmp.Diff(before, contents(t, dir)); diff != "" {
				t.Error(diff)
			}
		})
	}
}

func TestWhereAPullGoes(t *testing.T) {
	files := fakeFiles{named("file", syscall.S_IFREG), named("folder", syscall.S_IFDIR), named("null", syscall.S_IFCHR)}
	for _, c := range []struct{ source, dest, changed string }{
		{"/top", ".", "top/file top/folder/kept"},
		{"/top/.", "top", "top/file top/folder/kept"},
		{"/top/", "other", "other/file other/folder/kept"},
		{"/a/b", "top", "top/b"},
		{"/a/b", "top/file", "top/file"},
		{"/a/b", "top/up", "b"},
		{"/a/b", "made/too/", "made/too/b"},
	} {
		dir := usersFiles(t)
		want, skipped := contents(t, dir), ""
		for name := range strings.FieldsSeq(c.changed) {
			for want[name] = "new"; name != "."; name = path.Dir(name) {
				want[path.Dir(name)] = fs.ModeDir.String()
			}
		}
		must.Do(t, puller{files, func(name string) { skipped = name }}.pull(c.source, dir+"/"+c.dest))
		if diff := cmp.Diff(want, contents(t, dir)); diff != "" {
			t.Errorf("%s to %s:\n%s", c.source, c.dest, diff)
		}
		if strings.HasPrefix(c.source, "/top") != strings.HasSuffix(skipped, "/null") {
			t.Errorf("%s: it skipped %q", c.source, skipped)
		}
		if must.Get(os.Stat(filepath.Join(dir, strings.Fields(c.changed)[0]))).Mode()&fs.ModeSetuid != 0 {
			t.Errorf("%s: a file is setuid", c.source)
		}
	}
}
