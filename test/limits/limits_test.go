// Package limits_test gives the host tool input past each stated limit, with little memory and processor time.
// The target reads these formats with the same parsers.
package limits_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/test/internal/rig"
)

// refuses runs seinit with 512 MiB and 20 s of processor time, which load on the machine does not use up.
func refuses(t *testing.T, want string, args ...string) {
	t.Helper()
	const limits = `ulimit -d 524288 && ulimit -t 20 && exec "$@"`
	capped := append([]string{"-c", limits, "sh"}, rig.Command(t, args...).Args...)
	r := rig.Run(t, exec.CommandContext(t.Context(), "sh", capped...))
	said, failed := r.Stdout+r.Stderr, r.Status == 1 || r.Status == 125
	if !failed || !strings.Contains(said, want) || strings.Contains(said, "goroutine") {
		t.Errorf("seinit %s: status %d, and no %q in:\n%.1000s", strings.Join(args, " "), r.Status, want, said)
	}
}

// huge makes a sparse file of 4 GiB.
func huge(t *testing.T, path string) string {
	t.Helper()
	rig.Write(t, path, "")
	if err := os.Truncate(path, 4<<30); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestSizes(t *testing.T) {
	t.Parallel()
	for _, name := range []string{
		"init.rc", "ueventd.rc", "fstab", "a.prop",
		"file_contexts", "property_contexts", "seapp_contexts", "mac_permissions.xml",
	} {
		refuses(t, "limit of 16 MiB", "check", huge(t, filepath.Join(t.TempDir(), name)))
		longLine := rig.File(t, name, "\n"+strings.Repeat("a ", 4<<20))
		refuses(t, name+":2: error: line is longer than the limit", "check", longLine)
	}
	for _, name := range []string{"a.te", "keys.conf"} {
		source := filepath.Join(rig.System(t, nil), "sepolicy")
		huge(t, filepath.Join(source, name))
		refuses(t, "limit of 16 MiB", "policy", "build", source, "-o", t.TempDir())
	}
	file := huge(t, filepath.Join(t.TempDir(), "file"))
	refuses(t, "limit of 16 MiB", "boot", "--container", "--script", file)
	refuses(t, "64 MiB", "policy", "query", "--policy", file, "a", "b", "c", "d")
	refuses(t, "limit of 1024 MiB", "boot", "--container", "--script", "/dev/null", "--add", file+":/file")

	app := t.TempDir()
	rig.Write(t, app+"/manifest", "name=a\nprogram=main\n")
	rig.Write(t, app+"/main", "#!/system/bin/sh\n")
	huge(t, app+"/data")
	refuses(t, "limit", "app", "pack", app, "--system", rig.System(t, nil), "--key", "k", "-o", t.TempDir()+"/a.apk")
}

func TestCounts(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, line string
		limit      int
	}{
		{"ueventd.rc", "/dev/a%d 0600 root root\n", 100_000},
		{"fstab", "/dev/a /m%d ext4 ro defaults\n", 10_000},
		{"a.prop", "a.b%d=1\n", 100_000},
		{"file_contexts", "/a%d(/.*)? u:object_r:a:s0\n", 100_000},
		{"property_contexts", "a.b%d u:object_r:a:s0\n", 100_000},
		{"seapp_contexts", "user=_app seinfo=a name=a%d domain=a\n", 20_000},
	} {
		var text strings.Builder
		for i := range 2 * c.limit {
			fmt.Fprintf(&text, c.line, i)
		}
		refuses(t, fmt.Sprint(c.limit), "check", rig.File(t, c.name, text.String()))
	}
}

// These limits hold for all the files of a system together.
func TestRcFiles(t *testing.T) {
	t.Parallel()
	var services strings.Builder
	for i := range 20_000 {
		fmt.Fprintf(&services, "service s%d /system/bin/true\n    disabled\n", i)
	}
	refuses(t, "10000 services", "check", "--container", rig.System(t, map[string]string{"init.rc": services.String()}))

	files := map[string]string{"init.rc": "import /0.rc\n"}
	for i := range 100 {
		files[fmt.Sprint(i, ".rc")] = fmt.Sprintf("import /%d.rc\n", i+1)
	}
	refuses(t, "deeper than the limit of 32", "check", rig.System(t, files))
}
