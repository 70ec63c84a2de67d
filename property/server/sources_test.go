package server

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/property/internal/wire"
)

func TestSources(t *testing.T) {
	t.Parallel()
	const cmdline = `androidboot.hardware=board androidboot.a="x y" androidboot.a=second androidboot.b/c=1`
	f := start(t, Config{Cmdline: cmdline}, map[string]string{
		bootconfigFile:  "androidboot.a = \"third\"\nandroidboot.list = \"p\", \"q\"\n",
		"/default.prop": "ro.x=default\nro.hardware=file\ntyped=1\nbroken line\ndir=etc\n",
		"/system/build.prop": "ro.x=system\ntyped=text\nimport /${dir}/${ro.hardware}.prop\nafter=system\n" +
			"import /filtered.prop only.*\nimport /absent\n",
		"/etc/board.prop":         "after=import\nimported=1\nimport /system/build.prop\n",
		"/filtered.prop":          "only.this=1\nnot.this=1\nimport /never.prop\n",
		"/never.prop":             "only.never=1\n",
		"/vendor/build.prop":      "ro.x=vendor\n",
		"/product/etc/build.prop": "ro.x=product\n",
		"/product/build.prop":     "ro.x=old product\n",
		"/data/local.prop":        "local=1\n",
	})
	f.LoadPersist()
	f.holds("ro.boot.a=x y", "ro.boot.list=p,q", "ro.hardware=board", "ro.bootmode=unknown",
		"ro.revision=0", "ro.serialno=", "local=",
		"ro.x=product", "typed=1", "after=system", "imported=1", "only.this=1", "not.this=", "only.never=")
	contains(t, f.log(), "/default.prop:4: error: expected NAME=VALUE",
		"/system/build.prop:2: error: typed: the type is int",
		"/etc/board.prop:3: error: /system/build.prop imports itself",
		"/system/build.prop:6: error: open ", "ro.boot.b?c is not applied")

	f.set("ro.x", "late").want(t, 0x0b, "was set by /product/etc/build.prop:1")
	contains(t, f.why("ro.x"), fmt.Sprintf(`context: u:r:default (property_contexts:1)
type: string
set by: /product/etc/build.prop:1
lost: /default.prop:1
lost: /system/build.prop:1
lost: /vendor/build.prop:1
lost: pid %d uid %d`, os.Getpid(), os.Getuid()))
	contains(t, f.why("ro.boot.a"), "set by: the kernel command line\n", "lost: /proc/bootconfig\n")
	contains(t, f.why("ro.hardware"), "set by: ro.boot.hardware\nlost: /default.prop:2\n")
	f.set("typed", "2").want(t, 0, "")
	contains(t, f.why("typed"), "type: int (property_contexts:2)\nset by: pid ", "lost: /default.prop:3\n")
	contains(t, f.why("absent"), "set by: nothing\n")
}

func TestImportLimits(t *testing.T) {
	t.Parallel()
	// Followed to the end, these would be read 2^40 times.
	files := map[string]string{"/default.prop": "import /0\nlast=1\n"}
	for i := range 40 {
		files[fmt.Sprint("/", i)] = strings.Repeat(fmt.Sprintf("import /%d\n", i+1), 2)
	}
	f := start(t, Config{}, files)
	contains(t, f.log(), "deeper than the limit of 16", "limit of 256 imports")
	f.holds("last=1")
}

func TestUntrustedFiles(t *testing.T) {
	t.Parallel()
	f := start(t, Config{}, map[string]string{
		"/default.prop":      "a=1\n",
		"/target":            "b=1\n",
		"/data/local.prop":   "local=1\n",
		"/system/x":          "",
		"/vendor/build.prop": "ro.debuggable=1\n",
	})
	must.Do(t, os.Chmod(f.cfg.path("/default.prop"), 0o664))
	must.Do(t, os.Symlink("../target", f.cfg.path("/system/build.prop")))
	f = f.reboot("")
	f.holds("a=", "b=", "local=1")
	contains(t, f.log(), "mode 0664", "symbolic link")
}

func TestARepeatedKernelArgumentIsListedAsLost(t *testing.T) {
	f := start(t, Config{Cmdline: "androidboot.a=1 androidboot.a=2 androidboot.a=3"}, nil)
	text, _ := f.explain(&call{Request: wire.Request{Name: "ro.boot.a"}})
	contains(t, text, "set by: the kernel command line\n",
		"lost: the kernel command line (androidboot.a, occurrence 2)\n", "occurrence 3")
}
