package imagefile

import (
	"bytes"
	"errors"
	"testing"

	"github.com/cavaliergopher/cpio"
)

// The images that seinit writes are read back in test/policy.

func initramfs(t testing.TB) []byte {
	var data bytes.Buffer
	w := cpio.NewWriter(&data)
	for _, name := range []string{"system/sepolicy", "sepolicy"} {
		err := w.WriteHeader(&cpio.Header{Name: name, Mode: cpio.TypeReg, Size: int64(len(name))})
		_, writeErr := w.Write([]byte(name))
		if err := errors.Join(err, writeErr); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Close(); err != nil {
		t.Fatal(err)
	}
	return data.Bytes()
}

func TestACutArchiveNeverGivesACutFile(t *testing.T) {
	whole := initramfs(t)
	for size := range len(whole) + 1 {
		files, err := readArchive(bytes.NewReader(whole[:size]), []string{"sepolicy"})
		got, found := files["sepolicy"]
		if err == nil && found && string(got) != "sepolicy" || size == len(whole) && !found {
			t.Errorf("%d of %d bytes: got %q, %v", size, len(whole), got, err)
		}
	}
}

func FuzzArchive(f *testing.F) {
	f.Add(initramfs(f))
	f.Fuzz(func(t *testing.T, data []byte) {
		if files, _ := readArchive(bytes.NewReader(data), []string{"sepolicy"}); len(files) > 1 {
			t.Errorf("read %d files that were not asked for", len(files)-1)
		}
	})
}
