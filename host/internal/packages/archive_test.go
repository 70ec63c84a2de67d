package packages

import (
	"archive/tar"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// member is an entry of a tar archive.
type member struct {
	kind       byte
	name, text string // text is the target of a link
	mode       int64
}

func file(name, text string) member { return member{tar.TypeReg, name, text, 0o644} }

func tarOf(t testing.TB, members ...member) []byte {
	t.Helper()
	var archive bytes.Buffer
	w := tar.NewWriter(&archive)
	for _, m := range members {
		h := &tar.Header{Typeflag: m.kind, Name: m.name, Mode: m.mode, Linkname: m.text}
		if m.kind == tar.TypeReg {
			h.Linkname, h.Size = "", int64(len(m.text))
		}
		must.Do(t, w.WriteHeader(h))
		_, err := io.WriteString(w, m.text[:h.Size])
		must.Do(t, err)
	}
	must.Do(t, w.Close())
	return archive.Bytes()
}

// world is an archive, a cache and a tree that belong to one test.
type world struct {
	t                    *testing.T
	archive, cache, tree string
	records              map[string]string // of the archive's index, by name
}

func newWorld(t *testing.T) *world {
	t.Helper()
	w := &world{t, t.TempDir(), t.TempDir(), t.TempDir(), map[string]string{}}
	sources := filepath.Join(w.archive, "sources.list")
	w.write(sources, "deb [trusted=yes] copy:"+w.archive+" ./\n")
	t.Setenv("SEINIT_APT_SOURCES", sources)
	t.Setenv("XDG_CACHE_HOME", w.cache)
	must.Do(t, tree.WriteOverlay(w.tree))
	return w
}

func (w *world) write(path, text string) { must.Do(w.t, os.WriteFile(path, []byte(text), 0o644)) }

// publish replaces the archive's version of a package. Each field is a further line of its control file.
func (w *world) publish(name, version, postinst string, fields ...string) {
	w.publishFiles(name, version, postinst, []member{file("./usr/share/"+name, version)}, fields...)
}

func (w *world) publishFiles(name, version, postinst string, files []member, fields ...string) {
	control := fmt.Sprintf("Package: %s\nVersion: %s\nArchitecture: all\n", name, version)
	for _, field := range fields {
		control += field + "\n"
	}
	deb := "!<arch>\n"
	for _, part := range [][2]string{
		{"debian-binary", "2.0\n"},
		{"control.tar", string(tarOf(w.t, file("./control", control), file("./postinst", postinst)))},
		{"data.tar", string(tarOf(w.t, files...))},
	} {
		deb += fmt.Sprintf("%-16s%-12d%-6d%-6d%-8d%-10d`\n%s", part[0], 0, 0, 0, 644, len(part[1]), part[1])
	}
	w.write(filepath.Join(w.archive, name+".deb"), deb)
	w.records[name] = fmt.Sprintf("%sFilename: ./%s.deb\nSize: %d\nSHA256: %x\n\n",
		control, name, len(deb), sha256.Sum256([]byte(deb)))
	var index string
	for _, record := range w.records {
		index += record
	}
	w.write(filepath.Join(w.archive, "Packages"), index)
	// apt would take an index of the same second for the one that it has.
	lists, _ := filepath.Glob(w.cache + "/seinit/*/apt") // the pattern is well formed
	for _, dir := range lists {
		must.Do(w.t, os.RemoveAll(dir))
	}
}

func (w *world) apply(c Change) (*Report, error) {
	c.Progress, c.Arches = io.Discard, append(c.Arches, "amd64")
	return c.Apply(wait.Context(w.t), w.tree)
}

func (w *world) add(names ...string) *Report {
	w.t.Helper()
	report, err := w.apply(Change{Add: names})
	must.Do(w.t, err)
	return report
}

// load returns NAME=VERSION for each package, with the version that its own file holds.
func (w *world) load(target string) (string, error) {
	a, err := arch.Lookup(target)
	must.Do(w.t, err)
	packages, err := Load(wait.Context(w.t), w.tree, debian.Cache{Arch: a, Progress: io.Discard})
	var held []string
	for _, p := range packages {
		held = append(held, p.Name+"="+string(p.Files[0].Data))
	}
	return strings.Join(held, " "), err
}

func (w *world) want(target, held string) {
	w.t.Helper()
	if got, err := w.load(target); got != held || err != nil {
		w.t.Fatalf("%s has %q (%v), want %q", target, got, err, held)
	}
}

// text returns the files that 'seinit add' writes.
func (w *world) text() (text string) {
	for _, name := range []string{tree.PackageList, tree.PackageLock, tree.Accounts} {
		f, err := tree.Read(w.tree, name)
		must.Do(w.t, err)
		text += f.Text
	}
	return text
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Fatalf("got the error %v, want one with %q", err, part)
		}
	}
}
