package imagefile

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// A sparse file can be far larger than the image that holds it.
func TestAFileInAnExt4ImageHasALimitToo(t *testing.T) {
	root, image := t.TempDir(), filepath.Join(t.TempDir(), "image")
	for _, name := range []string{"small", "huge"} {
		if err := os.WriteFile(filepath.Join(root, name), []byte("text"), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if err := os.Truncate(filepath.Join(root, "huge"), maxFile+1); err != nil {
		t.Fatal(err)
	}
	ctx := wait.Context(t)
	if _, err := tools.Output(ctx, nil, "mke2fs", "-q", "-t", "ext4", "-d", root, image, "2M"); err != nil {
		t.Fatal(err)
	}
	if files, err := Read(ctx, image, []string{"small"}); err != nil || string(files["small"]) != "text" {
		t.Errorf("the small file: got %q, %v", files, err)
	}
	_, err := Read(ctx, image, []string{"huge"})
	if err == nil || !strings.HasSuffix(err.Error(), "its huge is larger than the limit of 64 MiB") {
		t.Errorf("the huge file: got %v", err)
	}
}
