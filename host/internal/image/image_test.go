package image

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/cavaliergopher/cpio"
	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

func hostFile(t *testing.T, path string, mode fs.FileMode) string {
	t.Helper()
	must.Do(t, os.MkdirAll(filepath.Dir(path), 0o700))
	must.Do(t, os.WriteFile(path, []byte("text"), mode))
	must.Do(t, os.Chmod(path, mode))
	return path
}

func TestTheBuilderSetsModesAndOwnersItself(t *testing.T) {
	dir := t.TempDir()
	hostFile(t, filepath.Join(dir, "init.rc"), 0o664)
	hostFile(t, filepath.Join(dir, "a b,é/tool"), 0o700|fs.ModeSetuid)
	must.Do(t, os.Symlink("init.rc", filepath.Join(dir, "link")))
	im := New()
	var archive bytes.Buffer
	must.Do(t, im.add(dir, "/"))
	must.Do(t, im.WriteInitramfs(&archive))

	var got []string
	for r := cpio.NewReader(&archive); ; {
		h, err := r.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		must.Do(t, err)
		data, err := io.ReadAll(r)
		must.Do(t, err)
		got = append(got, fmt.Sprintf("%o %d:%d %s %s%s", uint32(h.Mode), h.Uid, h.Guid, h.Name, h.Linkname, data))
	}
	want := []string{
		"40755 0:0 . ", "40755 0:0 a b,é ", "100755 0:0 a b,é/tool text",
		"40755 0:0 dev ", "20600 0:0 dev/console ", "20666 0:0 dev/null ",
		"100644 0:0 init.rc text", "120777 0:0 link init.rc",
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestLinksLeadIntoTheImageAndNeverOutOfIt(t *testing.T) {
	outside, source := t.TempDir(), hostFile(t, filepath.Join(t.TempDir(), "f"), 0o644)
	im := New()
	must.Do(t, im.symlink("/absolute", outside))
	must.Do(t, im.symlink("/up", "../../.."+outside))
	must.Do(t, im.symlink("/loop", "loop"))
	for _, path := range []string{"/absolute/a", "/up/b", "/../.." + outside + "/c"} {
		must.Do(t, im.add(source, path))
	}
	root := filepath.Join(t.TempDir(), "root")
	must.Do(t, im.WriteFolder(root))
	inside, _ := os.ReadDir(filepath.Join(root, outside))
	if escaped, _ := os.ReadDir(outside); len(escaped) != 0 || len(inside) != 3 {
		t.Errorf("outside: %v; inside: %v", escaped, inside)
	}
	if err := im.add(source, "/loop/x"); !errors.Is(err, syscall.ELOOP) {
		t.Errorf("got %v", err)
	}
}

func TestWhatCannotGoIntoAnImage(t *testing.T) {
	dir := t.TempDir()
	file := hostFile(t, filepath.Join(dir, "file"), 0o644)
	huge := hostFile(t, filepath.Join(dir, "huge"), 0o644)
	fifo := filepath.Join(dir, "fifo")
	must.Do(t, os.Truncate(huge, 1<<40))
	must.Do(t, syscall.Mkfifo(fifo, 0o644))
	for _, c := range []struct{ source, dest, want string }{
		{huge, "/x", "larger than the limit of 1024 MiB"},
		{fifo, "/x", "not a file, folder or symbolic link"},
		{file, "/.seinit-attributes", "seinit keeps for itself"},
		{file, "/dev", "/dev is a folder in the image"},
		{file, "/dev/null/x", "/dev/null is a file in the image"},
	} {
		err := New().add(c.source, c.dest)
		if err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), c.source) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
	im := New()
	var err error
	for i := 0; i <= MaxFiles && err == nil; i++ {
		err = im.WriteFile(fmt.Sprint("/", i), nil, false)
	}
	if err == nil || !strings.Contains(err.Error(), "limit of 200000 files") {
		t.Errorf("got %v", err)
	}
}

func TestExt4HoldsOddNamesAndManyFiles(t *testing.T) {
	names := []string{
		`a "quoted" name`,
		"<2>",
		"-dash",
		"#hash",
		"tab\there",
		"é,中",
		"\xff",
		"-dir/<11>",
		`back\slash`,
		" lead and trail ",
	}
	longLabel := "u:object_r:" + strings.Repeat("long", 50) + ":s0"
	im := New()
	must.Do(t, im.WriteFile("/file_contexts", []byte("/ u:object_r:rootfs:s0\n/many/.* "+longLabel+"\n"), false))
	for _, name := range names {
		must.Do(t, im.WriteFile("/odd/"+name, []byte(name), false))
	}
	for i := range 1000 {
		must.Do(t, im.symlink(fmt.Sprint("/many/", i), "target"))
	}
	dir := t.TempDir()
	disk := filepath.Join(dir, "disk")
	must.Do(t, Save(disk, func(w io.Writer) error { return im.WriteExt4(wait.Context(t), w) }))
	run := func(program string, args ...string) string {
		out, err := tools.Output(wait.Context(t), nil, program, append(args, disk)...)
		must.Do(t, err)
		return string(out)
	}
	run("e2fsck", "-fn")
	run("debugfs", "-R", `rdump /odd "`+dir+`"`)
	for _, name := range names {
		if got, err := os.ReadFile(filepath.Join(dir, "odd", name)); string(got) != name {
			t.Errorf("%q holds %q (%v)", name, got, err)
		}
	}
	for path, want := range map[string]string{"/many/999": longLabel, "/odd/-dash": "u:object_r:rootfs:s0"} {
		if got := run("debugfs", "-R", "ea_get -V "+path+" security.selinux"); !strings.HasPrefix(got, want) {
			t.Errorf("%s is labelled %q", path, got)
		}
	}

	must.Do(t, im.WriteFile("/line\nrm /file_contexts", nil, false))
	before, _ := os.ReadFile(disk)
	err := Save(disk, func(w io.Writer) error { return im.WriteExt4(wait.Context(t), w) })
	after, _ := os.ReadFile(disk)
	if err == nil || !strings.Contains(err.Error(), "line break") || !bytes.Equal(before, after) {
		t.Errorf("got %v, or the old image was changed", err)
	}
}

func FuzzBusyboxApplets(f *testing.F) {
	f.Add([]byte("..[\x00[[\x00awk\x00cat\x00../x\x00"))
	f.Fuzz(func(t *testing.T, program []byte) {
		for _, name := range busyboxApplets(program) {
			if !filepath.IsLocal(name) || filepath.Base(name) != name {
				t.Errorf("%q is not the name of a command", name)
			}
		}
	})
}
