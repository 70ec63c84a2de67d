package release_test

import (
	"os"
	"syscall"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestReachingASystemOfTheRelease(t *testing.T) {
	t.Parallel()
	tree, work, user := oldTree(t), t.TempDir(), rig.NewADB(t)
	oldSeinit(t, "image", tree, "--variant", "debug", "--format", "ext4", "-o", work+"/image")
	seinit := func(t *testing.T, args ...string) rig.Result { return rig.Run(t, user.Seinit(t, args...)) }

	t.Run("--adb says what is missing", func(t *testing.T) {
		for _, system := range []string{tree, "--image=" + work + "/image"} {
			r := seinit(t, "boot", system, "--adb", rig.FreePort(t), "--script", rig.File(t, "script", "true"))
			rig.Contains(t, r.Stderr, "the policy does not let adbd listen", "adbd.te")
		}
	})
	t.Run("shell, push and pull work on its image", func(t *testing.T) {
		boot := user.Seinit(t, "boot", "--accel", "tcg", "--image", work+"/image")
		must.Do(t, boot.Start())
		defer func() {
			_ = boot.Process.Signal(syscall.SIGTERM)
			_ = boot.Wait()
		}()
		wait.Until(t, "the boot", func() bool { return seinit(t, "shell", "true").Status == 0 })

		const odd = "/in/\n-a 'b'\n"
		rig.Write(t, work+"/folder"+odd, "#!text")
		must.Do(t, os.Symlink("/absent", work+"/folder/link"))
		must.Do(t, os.Mkdir(work+"/folder/empty", 0o755))
		seinit(t, "push", work+"/folder", "/data/folder").OK(t)
		seinit(t, "pull", "/data/folder", work+"/back").OK(t)
		seinit(t, "pull", "/proc/1/comm", work+"/back").OK(t)
		got := rig.Read(t, work+"/back"+odd) + must.Get(os.Readlink(work+"/back/link")) + rig.Read(t, work+"/back/comm")
		if got != "#!text/absentinit\n" || must.Get(os.Stat(work+"/back"+odd)).Mode()&0o100 == 0 ||
			!must.Get(os.Stat(work+"/back/empty")).IsDir() {
			t.Errorf("the folder has changed; it holds %q", got)
		}
		rig.Contains(t, seinit(t, "pull", "/absent", work).Stderr, "cannot pull /absent", "No such file")
	})
}
