package learn

import (
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/boot"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/testenv/must"
)

const rcFile = "system/etc/init/box.rc"

func writeFiles(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	for name, text := range files {
		must.Do(t, os.MkdirAll(filepath.Join(dir, path.Dir(name)), 0o755))
		must.Do(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o755))
	}
}

func readFiles(t *testing.T, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must.Do(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			files[name+"/"] = ""
			return err
		}
		data, err := os.ReadFile(filepath.Join(dir, name))
		files[name] = string(data)
		return err
	}))
	return files
}

// newLearner stages an overlay with the files, and the programs /system/bin/a, b and keys.
// It builds the real policy, and boots nothing.
func newLearner(t *testing.T, files map[string]string, o Options) *learner {
	t.Helper()
	dir, programs := filepath.Join(t.TempDir(), "box"), t.TempDir()
	must.Do(t, tree.WriteOverlay(dir))
	const script = "#!/system/bin/sh\n"
	writeFiles(t, dir, map[string]string{"system/bin/a": script, "system/bin/b": script, "system/bin/keys": script})
	writeFiles(t, dir, files)
	writeFiles(t, programs, map[string]string{
		"init": "", "getprop": "", "setprop": "", "toolbox": "", "busybox": "\x7fELF[\x00[[\x00httpd\x00",
	})
	t.Setenv("SEINIT_TARGET_DIR", programs)
	s, err := newStage(dir)
	must.Do(t, err)
	t.Cleanup(s.remove)
	target, err := arch.Lookup("amd64")
	must.Do(t, err)
	o.Boot = boot.Options{System: image.Options{
		Tree: s.dir, Arch: target, Variant: image.Debug, Busybox: programs + "/busybox", Shell: programs + "/busybox",
		NoCheck: true, DryKeys: true, Progress: io.Discard,
	}}
	return &learner{Options: o, stage: s, report: &Report{}}
}

// kernel writes the records that Linux 6.1 logs for a domain that is being observed.
type kernel struct {
	*system
	*recording
	domain string
}

func (k *kernel) as(domain string) *kernel { return &kernel{k.system, k.recording, domain} }

func (k *kernel) log(target, class, perms, fields string) {
	context := objectContext(target)
	if k.system.policy.HasAttribute(target, "domain") {
		context = processContext(target)
	}
	k.add(fmt.Sprintf("audit: type=1400 audit(1.0:1): avc:  denied  { %s } for  pid=%d comm=%q %s "+
		"scontext=%s tcontext=%s tclass=%s permissive=1",
		perms, crc32.ChecksumIEEE([]byte(k.domain)), k.domain, fields, processContext(k.domain), context, class))
}

func inodeNumber(name string) string { return fmt.Sprint(crc32.ChecksumIEEE([]byte(name))) }

// touch logs an access that names only the end of the path, after the search of each folder that leads there.
func (k *kernel) touch(name, class, perms string) {
	if path.Dir(name) != "/" {
		k.touch(path.Dir(name), "dir", "search")
	}
	base := path.Base(name)
	if path.Dir(name) == "/" {
		base = "/"
	}
	k.log(k.typeOf(name, class), class, perms, fmt.Sprintf("name=%s ino=%s", auditText(base), inodeNumber(name)))
}

func auditText(text string) string {
	if strings.ContainsAny(text, " \n\"") {
		return fmt.Sprintf("%X", text)
	}
	return `"` + text + `"`
}

func (k *kernel) open(name, class, perms string) {
	k.touch(name, class, perms)
	k.log(k.typeOf(name, class), class, "open", fmt.Sprintf("path=%s ino=%s", auditText(name), inodeNumber(name)))
}

func (k *kernel) read(name string) { k.open(name, "file", "read") }

// create makes something that is still there at the end.
func (k *kernel) create(name, class string) {
	k.touch(path.Dir(name), "dir", "search")
	k.touch(path.Dir(name), "dir", "write search")
	k.log(k.typeOf(path.Dir(name), "dir"), "dir", "add_name", "name="+auditText(path.Base(name)))
	k.log(k.typeOf(name, class), class, "create", "name="+auditText(path.Base(name)))
	if class == "file" {
		k.open(name, class, "write")
	}
	k.files[name] = listedFile{inodeNumber(name), class, "750", "root", "root"}
}

// learnOnce takes a learner through one observation.
func learnOnce(t *testing.T, l *learner, run func(*kernel)) error {
	t.Helper()
	must.Do(t, l.prepare(t.Context()))
	rec := newRecording(l.system.policy, func() {})
	run(&kernel{l.system, rec, "a"})
	must.Do(t, rec.lost)
	return l.learnFrom(t.Context(), &exercise{recording: rec})
}

// verdicts holds a policy to lines such as "a may file write /data/a/x" and "a may-not tcp_socket name_bind port".
func verdicts(t *testing.T, s *system, lines string) {
	t.Helper()
	for line := range strings.Lines(strings.TrimSpace(lines)) {
		f := strings.SplitN(strings.TrimSpace(line), " ", 5)
		a := macro.Access{Source: f[0], Class: f[2], Perm: f[3], Target: f[4]}
		if path.IsAbs(a.Target) {
			a.Target = s.typeOf(a.Target, a.Class)
		}
		if !s.policy.HasType(a.Source) || !s.policy.HasType(a.Target) || !s.policy.HasPermission(a.Class, a.Perm) {
			t.Errorf("the policy lacks a name in %v", a)
		} else if s.allows(a) != (f[1] == "may") {
			t.Errorf("this does not hold: %s (the type is %s)", strings.TrimSpace(line), a.Target)
		}
	}
}
