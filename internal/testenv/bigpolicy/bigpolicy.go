// Package bigpolicy grows the default system's policy to the size of Android 15's, for benchmarks.
//
// At scale 1 it has, like Android's, about 2,000 types and 350 attributes in 550 files, 2,000 neverallows that become
// 4,600 statements of CIL, 39,000 compiled rules, a CIL module, and 2,800 lines of contexts. The same scale always
// gives the same files, no neverallow is broken, and the system still boots.
package bigpolicy

import (
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit"
	"github.com/seinit/seinit/internal/testenv/must"
)

// The types are named big_d0, big_f0 and big_p0 and so on, and the attributes big_group0 and big_kind0.
const (
	domains    = 270
	files      = 1250
	properties = 350
	groups     = 250 // attributes of a few domains, most of them expanded
	kinds      = 80  // attributes of files
)

// Source returns a new folder with the whole policy's source. It has scale times the rules, on the same types.
func Source(t testing.TB, scale int) string {
	t.Helper()
	dir := filepath.Join(t.TempDir(), "sepolicy")
	base, err := fs.Sub(seinit.DefaultSystem(), "sepolicy")
	must.Do(t, err)
	must.Do(t, os.CopyFS(dir, base))
	Grow(t, dir, scale)
	return dir
}

// Grow adds to a copy of the default policy's source.
func Grow(t testing.TB, dir string, scale int) {
	t.Helper()
	g := generator{rand.New(rand.NewPCG(15, 0)), map[string][]byte{}, map[string]map[string]bool{}}
	g.declare()
	for range scale {
		g.allow()
	}
	for range scale {
		g.forbid()
	}
	for name, text := range g.files {
		path := filepath.Join(dir, name)
		old, _ := os.ReadFile(path) // most are new
		must.Do(t, os.WriteFile(path, append(old, text...), 0o644))
	}
}

type generator struct {
	*rand.Rand
	files map[string][]byte
	// writers holds, by type, the sources that may write or set it.
	writers map[string]map[string]bool
}

func (g generator) addf(file, format string, args ...any) {
	g.files[file] = fmt.Appendf(g.files[file], format+"\n", args...)
}

func (g generator) pick(prefix string, count int) string {
	return fmt.Sprint("big_", prefix, g.IntN(count))
}

func (g generator) oneOf(choices ...string) string { return choices[g.IntN(len(choices))] }

// rulef adds a rule to any of the files, after a comment.
func (g generator) rulef(format string, args ...any) {
	g.addf(g.pick("", 540)+".te", "# One of the rules that make this policy as large as a phone's.\n"+format, args...)
}

func (g generator) declare() {
	const te = "big.te"
	g.addf(te, "attribute big_domain;\nattribute big_file;\nattribute big_prop;")
	for n := range groups {
		g.addf(te, "attribute big_group%d;", n)
		if n >= 30 {
			g.addf(te, "expandattribute big_group%d true;", n)
		}
	}
	for n := range kinds {
		g.addf(te, "attribute big_kind%d;", n)
	}
	for n := range domains {
		g.addf(te, "type big_d%d, big_domain, %s;", n, g.pick("group", 30))
		g.addf(te, "typeattribute big_d%d %s, %s;", n, g.pick("group", groups), g.pick("group", groups))
	}
	for n := range files {
		g.addf(te, "type big_f%d, file_type, big_file, %s;", n, g.pick("kind", kinds))
	}
	for n := range properties {
		g.addf(te, "type big_p%d, property_type, big_prop;", n)
	}
	for n := range 15 {
		g.addf("big.cil", "(typeattributeset big_group%d (and (big_group%d) (not (%s))))",
			100+n, n, g.pick("d", domains))
	}
	for n := range 1000 {
		g.addf("file_contexts", "/big/%s/n%d%s u:object_r:%s:s0",
			g.oneOf("bin", "lib(64)?", "etc", "data/misc"), n, g.oneOf("", "", "(/.*)?", `\.so`), g.pick("f", files))
	}
	for n := range 1600 {
		g.addf("property_contexts", "big.%s.n%d u:object_r:%s:s0 exact %s",
			g.oneOf("radio", "audio", "boot"), n, g.pick("p", properties), g.oneOf("string", "int", "bool"))
	}
	for n := range 300 {
		g.addf("genfs_contexts", "genfscon proc /big/n%d u:object_r:%s:s0", n, g.pick("f", files))
	}
}

func (g generator) subject() string {
	if g.IntN(4) == 0 {
		return g.pick("group", groups)
	}
	return g.pick("d", domains)
}

// writer returns a source for a rule that writes the target.
func (g generator) writer(target string) string {
	source := g.subject()
	if g.writers[target] == nil {
		g.writers[target] = map[string]bool{}
	}
	g.writers[target][source] = true
	return source
}

func (g generator) allow() {
	for range 1300 {
		g.rulef("r_dir_file(%s, %s)", g.subject(),
			g.oneOf(g.pick("f", files), g.pick("f", files), g.pick("kind", kinds)))
	}
	for range 2200 {
		target := g.pick("f", files)
		g.rulef("allow %s %s:%s;", g.writer(target), target,
			g.oneOf("file rw_file_perms", "dir create_dir_perms", "chr_file rw_file_perms", "sock_file write"))
	}
	for range 1200 {
		g.rulef("get_prop(%s, %s)", g.subject(), g.pick("p", properties))
	}
	for range 600 {
		target := g.pick("p", properties)
		g.rulef("allow %s %s:property_service set;", g.writer(target), target)
	}
	for range 3500 {
		g.rulef("allow %s %s:%s;", g.subject(), g.oneOf("self", g.subject(), g.subject()),
			g.oneOf("fd use", "process { signal sigchld }", "fifo_file { read write }", "unix_stream_socket connectto"))
	}
	for range 40 {
		g.rulef("allow { big_domain -%s } %s:{ file dir } getattr;", g.pick("group", groups), g.pick("f", files))
	}
	for range 560 {
		g.rulef("dontaudit %s %s:dir search;", g.subject(), g.pick("f", files))
	}
	for range 100 {
		source, first := g.subject(), 0x5400+g.IntN(0x200)
		g.rulef("allow %s self:udp_socket create_socket_perms;\nallowxperm %[1]s self:udp_socket ioctl { %#x-%#x };",
			source, first, first+g.IntN(8))
	}
	for range 390 {
		g.rulef(`type_transition %s %s:file %s "n%d";`,
			g.pick("d", domains), g.pick("f", files), g.pick("f", files), g.Uint32())
	}
}

// others returns the set of the domains that may not write the target.
func (g generator) others(target string) string {
	return strings.Join(append([]string{"{ big_domain"}, slices.Sorted(maps.Keys(g.writers[target]))...), " -") + " }"
}

func (g generator) forbid() {
	for range 1000 {
		target := g.pick("f", files)
		g.rulef("neverallow %s %s:%s { write append create };", g.others(target), target,
			g.oneOf("file", "file", "{ file dir }", "dir_file_class_set"))
	}
	for range 350 {
		target := g.pick("p", properties)
		g.rulef("neverallow %s %s:property_service set;", g.others(target), target)
	}
	for range 300 {
		g.rulef("neverallow %s { big_file -%s }:%s { mounton execmod };", g.oneOf("big_domain", g.subject()),
			g.pick("kind", kinds), g.oneOf("file", "notdevfile_class_set"))
	}
	for range 330 {
		g.rulef("neverallow %s %s:process { ptrace transition };", g.oneOf("*", "~"+g.subject()), g.pick("d", domains))
	}
	for range 6 {
		g.rulef("neverallowxperm big_domain big_domain:socket_class_set ioctl { %#x };", 0x8900+g.IntN(0x100))
	}
}
