package policy

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/wait"
)

const (
	systemDir  = "dump/system/system/etc/selinux/"
	productDir = "dump/product/etc/selinux/"
	vendorDir  = "dump/vendor/etc/selinux/"
	vendorHash = vendorDir + "precompiled_sepolicy.plat_sepolicy_and_mapping.sha256"
)

// dump writes a small firmware, with some files changed, and makes its parent the working folder. An empty
// text removes a file or folder. Only the CIL lets init read secret, which tells it from the precompiled policy.
func dump(t *testing.T, changes files) Options {
	t.Helper()
	o := options(t, files{"a.te": "type odd, file_type; type b_prop, property_type; attribute used; reads(init, used)"})
	precompiled := build(t, o)["sepolicy"]
	t.Chdir(t.TempDir())
	folder(t, ".", files{
		systemDir + "mapping/30.0.cil":                 "(typeattributeset init_30_0 (init))\n",
		systemDir + "plat_sepolicy_and_mapping.sha256": "abc\n",
		systemDir + "plat_file_contexts":               "/a(/.*)? u:object_r:notes:s0",
		systemDir + "plat_property_contexts":           "* u:object_r:a_prop:s0\n",
		productDir + "product_file_contexts":           "/a(/.*)? u:object_r:secret:s0\n",
		vendorDir + "precompiled_sepolicy":             precompiled,
		vendorHash:                                     "abc\n",
		vendorDir + "plat_sepolicy_vers.txt":           "30.0\n",
		vendorDir + "plat_pub_versioned.cil":           "(type secret)\n(typeattribute init_30_0)\n",
		vendorDir + "vendor_sepolicy.cil":              "(allow init_30_0 secret (file (read)))\n",
		vendorDir + "vendor_file_contexts":             "/a(/.*)? u:object_r:odd:s0\n",
		vendorDir + "vendor_property_contexts":         "vendor. u:object_r:b_prop:s0\n",
	})
	toCIL := exec.CommandContext(wait.Context(t), "checkpolicy", "-M", "-C", "-o", systemDir+"plat_sepolicy.cil",
		filepath.Join(o.Out, confName))
	if out, err := toCIL.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	for name, text := range changes {
		if err := os.RemoveAll(name); err != nil {
			t.Fatal(err)
		}
		if text != "" {
			folder(t, ".", files{name: text})
		}
	}
	return Options{Input: Input{Paths: []string{"dump"}}, ImageOnly: true}
}

func TestFirmwareGivesThePolicyThatItsDeviceLoads(t *testing.T) {
	for name, c := range map[string]struct {
		changes  files
		compiled bool
		remark   string
	}{
		"matching hashes": {},
		"another system":  {files{vendorHash: "abd\n"}, true, vendorHash + ": note: it differs from " + systemDir},
		"no hash":         {files{vendorHash: ""}, true, "note: there is no " + vendorHash},
		"another product": {files{productDir + "product_sepolicy_and_mapping.sha256": "a"}, true, "note: there is no"},
		"a missing product": {
			files{"dump/product": "", vendorDir + "precompiled_sepolicy.product_sepolicy_and_mapping.sha256": "a"},
			true, "warning: the device has a product partition, which is missing here"},
		"nothing precompiled": {files{vendorDir + "precompiled_sepolicy": ""}, true, ""},
		"Android 8": {files{
			vendorHash: "", vendorDir + "vendor_sepolicy.cil": "", vendorDir + "plat_pub_versioned.cil": "",
			vendorDir + "nonplat_sepolicy.cil": "(typeattribute init_30_0)\n(allow init_30_0 secret (file (read)))",
		}, true, "note"},
	} {
		t.Run(name, func(t *testing.T) {
			built := load(t, dump(t, c.changes))
			if got := ask(t, string(built.Files["sepolicy"]), "secret", "read").Allowed; got != c.compiled {
				t.Errorf("compiled from CIL: %t", got)
			}
			said := built.Warnings.Error()
			if !strings.Contains(said, c.remark) || (said == "") != (c.remark == "") {
				t.Errorf("said %q, want %q", said, c.remark)
			}
		})
	}
}

func TestFirmwareContexts(t *testing.T) {
	o := dump(t, files{productDir + "product_property_contexts": "vendor. u:object_r:a_prop:s0\na u:object_r:gone:s0"})
	for _, path := range []string{"dump", vendorDir + "precompiled_sepolicy"} {
		o.Paths = []string{path}
		built := load(t, o)
		t.Run("are joined in Android's order", func(t *testing.T) {
			want := "/a(/.*)? u:object_r:notes:s0\n/a(/.*)? u:object_r:secret:s0\n/a(/.*)? u:object_r:odd:s0\n"
			if got := string(built.Files["file_contexts"]); got != want {
				t.Errorf("%s: got %q", path, got)
			}
			if got := built.Locate("file_contexts", 3).String(); got != vendorDir+"vendor_file_contexts:1" {
				t.Errorf("%s: the last line is from %s", path, got)
			}
		})
		t.Run("lose their faulty lines", func(t *testing.T) {
			const left = "product_property_contexts:%: warning: this line is left out: "
			want := productDir + strings.Replace(left, "%", "1", 1) + "vendor. already has a rule, at " +
				vendorDir + "vendor_property_contexts:1\n" + productDir + strings.Replace(left, "%", "2", 1) + "invalid"
			if got := built.Warnings.Error(); !strings.HasPrefix(got, want) {
				t.Errorf("%s: got %q", path, got)
			}
			if got := string(built.Files["property_contexts"]); strings.Count(got, "\n# ") != 2 {
				t.Errorf("%s: got %q", path, got)
			}
		})
	}
}

func TestBadFirmware(t *testing.T) {
	const vendorCIL, binary = vendorDir + "vendor_sepolicy.cil", vendorDir + "precompiled_sepolicy"
	const pointer = "version https://git-lfs.example/spec/v1\nsize 9\n"
	const isPointer = ": error: this is a pointer of Git LFS"
	for want, changes := range map[string]files{
		binary + isPointer:                             {binary: pointer, vendorHash: "abc"},
		vendorCIL + isPointer:                          {vendorCIL: pointer},
		vendorDir + "vendor_file_contexts" + isPointer: {vendorDir + "vendor_file_contexts": pointer},
		"dump/super.img is a packed part of a firmware": {
			"dump/system": "", "dump/vendor": "", "dump/product": "", "dump/super.img": "packed"},
		"dump/vendor: error: the firmware's vendor partition is missing": {"dump/vendor": ""},
		"dump/system: error: the firmware's system partition is missing": {
			"dump/system": "", "dump/boot/ramdisk/sepolicy": "the recovery system's"},
		systemDir + "mapping/31.0.cil: error: this file is missing: it holds the mapping": {
			vendorDir + "plat_sepolicy_vers.txt": "31.0"},
		"plat_sepolicy_vers.txt: error: this file is missing or holds no version": {
			vendorDir + "plat_sepolicy_vers.txt": "../../a"},
		vendorCIL + ": error: this file is missing":        {vendorCIL: ""},
		"plat_file_contexts: error: this file is missing":  {systemDir + "plat_file_contexts": ""},
		vendorCIL + ":2: error: CIL has no statement alow": {vendorCIL: "\n(alow)"},
		vendorCIL + ":1: error: NUL byte":                  {vendorCIL: "a\x00"},
		vendorCIL + ":3: error: Open parenthesis":          {vendorCIL: "\n(allow init"},
		binary + ": the policy is truncated":               {vendorHash: "abc", binary: "\x8c"},
		vendorCIL + ":2: error: Failed to resolve allow statement: no file declares gone_30_0": {
			vendorCIL: "\n(allow init gone_30_0 (file (read)))"},
	} {
		t.Run(filepath.Base(want), func(t *testing.T) {
			all := files{vendorHash: "another"}
			maps.Copy(all, changes)
			if _, gone := changes["dump/vendor"]; gone {
				delete(all, vendorHash)
			}
			if got := findings(t, dump(t, all)); !strings.Contains(got, want) {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestBinaryPolicyFindsContextFiles(t *testing.T) {
	system := options(t, files{"a.te": "type own, file_type;", "file_contexts": "/own u:object_r:own:s0\n"})
	binary := build(t, options(t, nil))["sepolicy"]
	const borrowed = "/notes u:object_r:notes:s0\n# /own u:object_r:own:s0\n"
	for name, c := range map[string]struct {
		beside files
		want   string
	}{
		"of a build": {
			files{"sepolicy": "", "file_contexts": "/a <<none>>\n", "property_contexts": ""},
			"/a <<none>>\n"},
		"of partitions": {
			files{"vendor_file_contexts": "/b <<none>>", "plat_file_contexts": "/a <<none>>"},
			"/a <<none>>\n/b <<none>>\n"},
		"of the system":     {nil, borrowed},
		"but not of source": {files{"a.te": "", "file_contexts": "/a u:object_r:MACRO:s0"}, borrowed},
	} {
		t.Run(name, func(t *testing.T) {
			dir := folder(t, folder(t, t.TempDir(), c.beside), files{"policy.30": binary})
			built := load(t, Options{Input: Input{Paths: []string{dir + "/policy.30"}}, Sources: system.Sources})
			if got := string(built.Files["file_contexts"]); got != c.want || string(built.Files["sepolicy"]) != binary {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestFormsThatDoNotCombine(t *testing.T) {
	o := options(t, nil)
	build(t, o)
	for want, in := range map[string]Input{
		"out is a built policy, and only folders of source": {Paths: []string{o.Sources[0], o.Out}},
		"sepolicy is a binary policy, and only folders":     {Paths: []string{o.Out + "/sepolicy"}, Vendor: o.Sources},
		"on which -D can have no effect":                    {Paths: []string{o.Out}, Macros: files{"a": "b"}},
		"one: no such file or directory\nstat two: no such": {Paths: []string{"one"}, Vendor: []string{"two"}},
	} {
		if _, err := Load(wait.Context(t), Options{Input: in}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}
