package policy

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

type files = map[string]string

// base is the least that compiles, so that these tests do not move with the default system.
var base = files{
	"security_classes": "class process\nclass file\nclass property_service\n",
	"initial_sids":     "sid kernel\n",
	"access_vectors": "class process { transition dyntransition }\nclass file { read write ioctl map }\n" +
		"class property_service { set }\n",
	"mls": "sensitivity s0;\ndominance { s0 }\n" +
		"define(`cats', `ifelse($1, mls_num_cats, , `category c$1; cats(incr($1))')')cats(0)\n" +
		"level s0:c0.c`'decr(mls_num_cats);\nmlsconstrain file write (l1 eq l2);\n",
	"te_macros": "define(`reads', `\nallow $1 $2:file read;\n')\n" +
		"define(`debug', `ifelse(target_build_variant, `user', , `$1')')\n",
	"attributes": "attribute domain;\nattribute file_type;\nattribute dev_type;\nattribute fs_type;\n" +
		"attribute property_type;\n",
	"init.te": "type init, domain;\ntype secret, file_type;\ntype notes, file_type;\ntype a_prop, property_type;\n" +
		"reads(init, notes)\nneverallow domain\n\tsecret:file write;\n",
	"roles":                "role r;\nrole r types domain;\n",
	"users":                "user u roles r level s0 range s0 - s0:c0.c`'decr(mls_num_cats);\n",
	"initial_sid_contexts": "sid kernel u:r:init:s0\n",
	"file_contexts":        "/notes u:object_r:notes:s0\n",
	"property_contexts":    "* u:object_r:a_prop:s0\n",
}

func folder(t testing.TB, dir string, content files) string {
	t.Helper()
	for name, text := range content {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

// options lays a folder named device over the base, under a path that tools like to mangle.
func options(t testing.TB, device files) Options {
	t.Helper()
	root := filepath.Join(t.TempDir(), "-a b,`ü'\"")
	o := Options{
		Out: filepath.Join(root, "out"), Keys: filepath.Join(root, "keys"), Defines: files{"mls_num_cats": "4"},
	}
	o.Sources = []string{folder(t, filepath.Join(root, "base"), base)}
	if len(device) > 0 {
		o.Sources = append(o.Sources, folder(t, filepath.Join(root, "device"), device))
	}
	return o
}

func outputs(t *testing.T, dir string) files {
	t.Helper()
	entries, err := os.ReadDir(dir)
	if err != nil {
		t.Fatal(err)
	}
	all := files{}
	for _, entry := range entries {
		data, err := fs.ReadFile(os.DirFS(dir), entry.Name())
		if err != nil {
			t.Fatal(err)
		}
		all[entry.Name()] = string(data)
	}
	return all
}

// loadAndWrite does what 'seinit policy build' does.
func loadAndWrite(ctx context.Context, o Options) error {
	built, err := Load(ctx, o)
	if err != nil {
		return err
	}
	return built.Write(o.Out)
}

func build(t *testing.T, o Options) files {
	t.Helper()
	if err := loadAndWrite(wait.Context(t), o); err != nil {
		t.Fatal(err)
	}
	return outputs(t, o.Out)
}

func parse(t *testing.T, binary string) *policydb.Policy {
	t.Helper()
	p, err := policydb.Parse([]byte(binary))
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func ask(t *testing.T, binary, target, perm string) policydb.Verdict {
	t.Helper()
	v, err := parse(t, binary).Check("u:r:init:s0", "u:object_r:"+target+":s0", "file", perm)
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func TestFoldersAreLaidOverEachOther(t *testing.T) {
	o := options(t, files{
		"attributes":     "attribute extra;",
		"a bü\".te":      "type more, file_type, extra;\nreads(init, extra)",
		"init.te":        "debug(`reads(init, secret)')\n",
		".#init.te":      "an editor's lock file",
		"file_contexts":  "/data/format(/.*)? u:object_r:LABEL:s0",
		"seapp_contexts": "user=_app domain=init type=more\n",
	})
	o.Defines["LABEL"] = "more"
	out := build(t, o)
	t.Run("outputs", func(t *testing.T) {
		const want = "file_contexts policy.conf policy.macros property_contexts " +
			"seapp_contexts sepolicy sepolicy.dontaudit"
		if got := strings.Join(slices.Sorted(maps.Keys(out)), " "); got != want {
			t.Errorf("wrote %s", got)
		}
	})
	t.Run("rules of both folders", func(t *testing.T) {
		for _, target := range []string{"notes", "more", "secret"} {
			if !ask(t, out["sepolicy"], target, "read").Allowed {
				t.Errorf("%s may not be read", target)
			}
		}
	})
	t.Run("context files are joined", func(t *testing.T) {
		if got := out["file_contexts"]; got != "/notes u:object_r:notes:s0\n/data/format(/.*)? u:object_r:more:s0\n" {
			t.Errorf("file_contexts is %q", got)
		}
	})

	o.Defines[variantMacro], o.Replace, o.ImageOnly = "user", []string{"file_contexts"}, true
	out = build(t, o)
	t.Run("the user variant has no debug rule", func(t *testing.T) {
		if ask(t, out["sepolicy"], "secret", "read").Allowed {
			t.Error("secret may be read")
		}
	})
	t.Run("a replaced file is left out", func(t *testing.T) {
		if strings.Contains(out["file_contexts"], "notes") {
			t.Errorf("file_contexts is %q", out["file_contexts"])
		}
	})
	t.Run("outputs of the earlier build are removed", func(t *testing.T) {
		if len(out) != 4 {
			t.Errorf("found %q", slices.Collect(maps.Keys(out)))
		}
	})
}

func TestTheVariantChoosesSu(t *testing.T) {
	o := options(t, files{"su.te": "type su, file_type; reads(init, su)", "su_user.te": "type su, file_type;"})
	for variant, want := range map[string]bool{"eng": true, "user": false} {
		o.Defines[variantMacro] = variant
		if ask(t, build(t, o)["sepolicy"], "su", "read").Allowed != want {
			t.Errorf("%s has the wrong su", variant)
		}
	}
}

func TestFlagsAndAndroidsOwnCIL(t *testing.T) {
	o := options(t, nil)
	root := folder(t, filepath.Dir(o.Out), files{
		"flagging/te_macros": "define(`flagged', `ifelse(target_flag_$1, `true', `$2')')dnl\n",
		"public/a.te":        "flagged(X, `reads(init, secret)')\n",
		"public/debt.cil":    "(typeattribute domain)\n",
	})
	o.Sources, o.Defines["target_flag_X"] = []string{filepath.Join(root, "public"), o.Sources[0]}, "true"
	if !ask(t, build(t, o)["sepolicy"], "secret", "read").Allowed {
		t.Error("the flag had no effect")
	}
}

func TestVersionAndUnknownPermissions(t *testing.T) {
	old := strings.Replace(base["access_vectors"], " map", "", 1)
	for _, c := range []struct {
		vectors, unknown string
		version          int
		allows, notes    bool
	}{
		{vectors: base["access_vectors"]},
		{vectors: base["access_vectors"], unknown: "allow", version: 26, allows: true},
		{vectors: old, allows: true, notes: true},
		{vectors: old, unknown: "deny", version: 33},
	} {
		o := options(t, files{"access_vectors": c.vectors})
		noted := false
		o.Replace, o.Unknown, o.Version = []string{"access_vectors"}, c.unknown, c.version
		o.Warn = func(p textfile.Problem) { noted = strings.Contains(p.Message, "file { map }") }
		out := build(t, o)
		for _, name := range []string{"sepolicy", "sepolicy.dontaudit"} {
			p := parse(t, out[name])
			if p.AllowsUnknown() != c.allows || p.Version() != cmp.Or(c.version, 30) || noted != c.notes {
				t.Errorf("%+v: %s allows unknown: %t, version %d, noted: %t",
					c, name, p.AllowsUnknown(), p.Version(), noted)
			}
		}
	}
}

func TestDontauditTwin(t *testing.T) {
	rules := "type dontaudit_file, file_type; # dontaudit a b:c d;\n" +
		"dontaudit init\n\tsecret:file read; allow init dontaudit_file:file read;\n"
	for _, device := range []files{{"a.te": rules}, {"a.te": rules, "modules/a.cil": "(type unused)\n"}} {
		out := build(t, options(t, device))
		if ask(t, out["sepolicy"], "secret", "read").Audited ||
			!ask(t, out["sepolicy.dontaudit"], "secret", "read").Audited {
			t.Errorf("%d files: only the twin should log the denial", len(device))
		}
		if !ask(t, out["sepolicy.dontaudit"], "dontaudit_file", "read").Allowed {
			t.Error("the twin lost a rule that shares a line with a dontaudit")
		}
	}
}

var module = files{"modules/web.cil": `(type page) ; a comment with “quotes”
(roletype object_r page)
(typeattributeset file_type (page))
(allow domain page (file (read)))
(filecon "/www(/.*)?" any (u object_r page ((s0) (s0))))
`}

func TestModulesAreLinkedIn(t *testing.T) {
	out := build(t, options(t, module))
	if !ask(t, out["sepolicy"], "page", "read").Allowed || !ask(t, out["sepolicy"], "notes", "read").Allowed {
		t.Error("a rule of the module or of the base is missing")
	}
	if p := parse(t, out["sepolicy"]); !p.IsAttribute("dev_type") || p.AllowsUnknown() {
		t.Error("linking dropped an unused attribute, or changed the handling of unknown permissions")
	}
	if !strings.HasSuffix(out["file_contexts"], "/www(/.*)?\tu:object_r:page:s0\n") {
		t.Errorf("file_contexts is %q", out["file_contexts"])
	}
}

func TestSignersGetTheirCertificates(t *testing.T) {
	o := options(t, files{
		"keys.conf":           "[@WEB]\nALL : NAME.x509.pem\n",
		"mac_permissions.xml": `<policy><signer signature="@WEB"><seinfo value="web"/></signer></policy>`,
	})
	o.Defines["NAME"], o.DryKeys = "web", true
	build(t, o)
	if !os.IsNotExist(os.Remove(o.Keys)) {
		t.Error("a dry build made a key folder")
	}
	o.DryKeys = false
	first := build(t, o)["mac_permissions.xml"]
	if !strings.Contains(first, `signature="3082`) || build(t, o)["mac_permissions.xml"] != first {
		t.Errorf("the certificate is missing, or changes: %s", first)
	}
	if _, err := os.Stat(filepath.Join(o.Keys, "web.x509.pem")); err != nil {
		t.Error(err)
	}
}

func TestSameInputSameBytes(t *testing.T) {
	for _, device := range []files{nil, module} {
		if !maps.Equal(build(t, options(t, device)), build(t, options(t, device))) {
			t.Errorf("two copies with %d modules built differently", len(device))
		}
	}
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	want := build(t, options(t, module))
	for name, save := range map[string]func(string) string{
		"CRLF":             func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"byte-order mark":  func(s string) string { return "\ufeff" + s },
		"no final newline": func(s string) string { return strings.TrimSuffix(s, "\n") },
		"tabs":             strings.NewReplacer(" ", "\t", ";\n", "; \t\n").Replace,
		"UTF-16": func(s string) string {
			var b bytes.Buffer
			_ = binary.Write(&b, binary.LittleEndian, utf16.Encode([]rune("\ufeff"+s))) // a Buffer takes everything
			return b.String()
		},
		"comments": func(s string) string {
			if s[0] == '(' {
				return "; 策略 caf\xe9\n" + s
			}
			return "# 策略 caf\xe9 `it's\u00a0“so”\n" + s
		},
	} {
		o := options(t, module)
		for i, content := range []files{base, module} {
			for file, text := range content {
				folder(t, o.Sources[i], files{file: save(text)})
			}
		}
		if build(t, o)["sepolicy"] != want["sepolicy"] {
			t.Errorf("%s: the policy differs", name)
		}
	}
}
