package adbd

import (
	"archive/tar"
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func archiveOf(t *testing.T, content string, headers ...tar.Header) []byte {
	t.Helper()
	var buf bytes.Buffer
	w := tar.NewWriter(&buf)
	for _, h := range headers {
		if h.Typeflag == tar.TypeReg {
			h.Size = int64(len(content))
		}
		if err := w.WriteHeader(&h); err != nil {
			t.Fatal(err)
		}
		if _, err := w.Write([]byte(content)[:h.Size]); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return buf.Bytes()
}

func TestACutAnywhereLeavesTheOldFileOrTheNew(t *testing.T) {
	dir := t.TempDir()
	dest, content := filepath.Join(dir, "file"), strings.Repeat("new", 500)
	whole := archiveOf(t, content, tar.Header{Name: "source", Typeflag: tar.TypeReg})
	for cut := 0; cut <= len(whole); cut += 64 {
		if err := os.WriteFile(dest, []byte("old"), 0o644); err != nil {
			t.Fatal(err)
		}
		err := receiver{}.unpack(bytes.NewReader(whole[:cut]), dest)
		want := content
		if cut < 512+len(content) {
			want = "old"
			if err == nil {
				t.Errorf("a cut at %d passed for a whole file", cut)
			}
		}
		got, _ := os.ReadFile(dest)
		if entries, _ := os.ReadDir(dir); string(got) != want || len(entries) != 1 {
			t.Fatalf("a cut at %d left %d bytes and %d files", cut, len(got), len(entries))
		}
	}
}

func TestNothingLandsOutsideTheDestination(t *testing.T) {
	dir := t.TempDir()
	stream := archiveOf(t, "x", tar.Header{Name: "top", Typeflag: tar.TypeDir},
		tar.Header{Name: "top/../beside", Typeflag: tar.TypeReg})
	err := receiver{}.unpack(bytes.NewReader(stream), filepath.Join(dir, "dest"))
	if entries, _ := os.ReadDir(dir); err == nil || len(entries) != 1 {
		t.Errorf("got %v and %v", err, entries)
	}
}
