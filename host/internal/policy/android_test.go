package policy

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

// platform is a small policy that is split as Android's is. Its private folder also gets the files of base.
var platform = files{
	"public/attributes": base["attributes"] + `attribute data_file_type; attribute core_data_file_type;
attribute sysfs_type; attribute proc_type; attribute system_file_type; attribute vendor_file_type;
attribute service_manager_type; attribute hwservice_manager_type; attribute vndservice_manager_type;
`,
	"public/te_macros": base["te_macros"],
	"public/file.te": `type system_file, file_type, system_file_type;
type vendor_file, file_type, vendor_file_type;
type core_file, file_type, data_file_type, core_data_file_type;
type vendor_data, file_type, data_file_type;
type plain_file, file_type;
type vendor_prop, property_type;
type open_prop, property_type;
type clock_service, service_manager_type;
`,
	"private/attributes": "attribute inner;\n",
	"private/read.te":    "type read, file_type;\ntypealias read alias peruse;\n",
	"private/file_contexts": `/system(/.*)? u:object_r:system_file:s0
/(vendor|system/vendor)(/.*)? u:object_r:vendor_file:s0
/data(/.*)? u:object_r:core_file:s0
/data/vendor(/.*)? u:object_r:vendor_data:s0
`,
	"vendor/hal.te": "type hal, domain;\n",
}

// checkout writes the platform to system/sepolicy, and more files beside it. It makes that the working folder.
func checkout(t *testing.T, more files) {
	t.Helper()
	t.Chdir(t.TempDir())
	private := maps.Clone(base)
	delete(private, "te_macros")
	folder(t, "system/sepolicy/private", private)
	folder(t, "system/sepolicy", platform)
	folder(t, ".", more)
}

func withVendor(dirs ...string) Options {
	in := Input{Paths: []string{"system/sepolicy"}, Vendor: dirs, Macros: files{"mls_num_cats": "4"}}
	return Options{Input: in, Keys: "keys", ImageOnly: true}
}

// findings returns the errors of a build, or else its warnings, without the platform's folder.
func findings(t *testing.T, o Options) string {
	t.Helper()
	var problems textfile.Problems
	o.Warn = func(p textfile.Problem) { problems = append(problems, p) }
	_, err := Load(wait.Context(t), o)
	problems.Add(textfile.Pos{}, err)
	return strings.ReplaceAll(problems.Error(), "system/sepolicy/", "")
}

func load(t *testing.T, o Options) *Built {
	t.Helper()
	built, err := Load(wait.Context(t), o)
	if err != nil {
		t.Fatal(err)
	}
	return built
}

func TestVendorIsHeldToAndroidsTests(t *testing.T) {
	const private = " is private to the platform (private/"
	for name, c := range map[string]struct{ file, text, want string }{
		"a public type":                        {"a.te", "allow hal vendor_file:file read;", ""},
		"a permission named as a private type": {"a.te", "allow hal self:file { read };", ""},
		"a private type in a label":            {"file_contexts", "/odd u:object_r:secret:s0", ""},
		"a private target": {"a.te", "debug(`\n\n reads(hal, secret)\n')",
			"a.te:3: error: secret" + private + "init.te:2), so a vendor's policy may not name it"},
		"a private exception": {"a.te", "allow { domain\n -init } self:file read;", "a.te:2: error: init" + private},
		"a private attribute": {"a.te", "type mine, inner;", "a.te:1: error: inner" + private + "attributes:1)"},
		"a private alias":     {"a.te", "reads(hal, peruse)", "a.te:1: error: peruse" + private + "read.te:2)"},
		"a private result": {"a.te", "type_transition hal vendor_file:file notes;",
			"a.te:1: error: notes" + private},
		"a private genfs label": {"genfs_contexts", "genfscon other /a u:object_r:notes:s0",
			"genfs_contexts:1: error: notes" + private},

		"vendor data": {"file_contexts", "/data/vendor/a(/.*)? u:object_r:vendor_data:s0", ""},
		"a plain type in /data": {"file_contexts", "/data/vendor/a u:object_r:plain_file:s0",
			"file_contexts:1: error: type plain_file labels files under /data/, " +
				"so it needs the attribute data_file_type"},
		"vendor data in the core's place": {"file_contexts", "/data/misc/a u:object_r:vendor_data:s0",
			"so it needs the attribute core_data_file_type"},
		"core data in the vendor's place": {"file_contexts", "/data/vendor/a u:object_r:core_file:s0",
			"under /data/vendor/, so it may not have the attribute core_data_file_type"},
		"a plain type in /sys": {"file_contexts", "/sys/a u:object_r:plain_file:s0", "needs the attribute sysfs_type"},
		"a vendor's program":   {"file_contexts", "/(vendor|system/vendor)/bin/a u:object_r:vendor_file:s0", ""},
		"a plain type in /vendor": {"file_contexts", "/(vendor|system/vendor)/bin/a u:object_r:plain_file:s0",
			"under /vendor/, so it needs the attribute vendor_file_type"},
		"a vendor's type in /system": {"file_contexts", "/system/bin/a u:object_r:vendor_file:s0",
			"under /system/, so it needs the attribute system_file_type"},
		"a path that only starts alike": {"file_contexts", "/database u:object_r:plain_file:s0", ""},
		"a plain type in proc": {"genfs_contexts", "\ngenfscon proc /a u:object_r:plain_file:s0",
			"genfs_contexts:2: error: type plain_file labels files of proc, so it needs the attribute proc_type"},
		"a plain type in sysfs": {"genfs_contexts", "genfscon sysfs /a -- u:object_r:plain_file:s0", "sysfs_type"},
		"two labels for a pattern": {"file_contexts", "/a u:object_r:plain_file:s0\n/a u:object_r:vendor_file:s0",
			"file_contexts:2: error: /a already has another context, at device/file_contexts:1"},

		"a vendor's property": {"property_contexts", "persist.vendor.a u:object_r:vendor_prop:s0", ""},
		"a property of the platform": {"property_contexts", "persist.a u:object_r:vendor_prop:s0",
			"property_contexts:1: error: persist.a is outside a vendor's namespace"},
		"a property type of the platform": {"property_contexts", "vendor.a u:object_r:open_prop:s0",
			"property_contexts:1: error: type open_prop is outside a vendor's namespace"},

		"a property with two owners": {"a.te", "attribute system_property_type; attribute vendor_property_type;\n" +
			"type both, system_property_type, vendor_property_type;", "a.te:2: error: type both may have only one"},

		"a service": {"service_contexts", "clock u:object_r:clock_service:s0 # why", ""},
		"a service without a type": {"service_contexts", "\nclock u:object_r:nosuch:s0",
			"service_contexts:2: error: invalid context u:object_r:nosuch:s0"},
		"a service without a context": {"service_contexts", "clock", "error: clock has no context"},
		"a service of another manager": {"hwservice_contexts", "a::IClock u:object_r:clock_service:s0",
			"hwservice_contexts:1: error: type clock_service cannot be used here: it lacks the attribute hwservice_"},
		"a file type for a service": {"vndservice_contexts", "a u:object_r:notes:s0", "vndservice_manager_type"},
		"a key that Android does not test": {"keystore2_key_contexts", "1 u:object_r:nosuch:s0",
			"keystore2_key_contexts:1: warning: invalid context"},
		"an app's domain that is none": {"seapp_contexts", "user=radio domain=clock_service",
			"seapp_contexts:1: warning: this line is left out: invalid context u:r:clock_service:s0"},
	} {
		t.Run(name, func(t *testing.T) {
			checkout(t, files{"device/" + c.file: c.text})
			got := findings(t, withVendor("device"))
			if !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestPublicMayNotNamePrivate(t *testing.T) {
	checkout(t, files{"system/sepolicy/public/z.te": "allow domain notes:file read;"})
	const want = "public/z.te:1: error: notes is private to the platform (private/init.te:3), so the public policy"
	if got := findings(t, withVendor()); !strings.HasPrefix(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestOnlyADebugBuildMayBePermissive(t *testing.T) {
	checkout(t, files{"device/a.te": "\npermissive hal;"})
	for variant, want := range map[string]string{
		"userdebug": "", "user": "device/a.te:2: error: permissive domain hal: a user build may have none",
	} {
		o := withVendor("device")
		o.Macros[variantMacro] = variant
		if got := findings(t, o); got != want {
			t.Errorf("%s: got %q", variant, got)
		}
	}
}

func TestNamespaceFollowsTheDeviceAndTheRelease(t *testing.T) {
	const android11 = "type hwservicemanager, domain; attribute system_property_type;"
	for name, c := range map[string]struct {
		macros         files
		platform, want string
	}{
		"a device from before the rule": {macros: files{"PRODUCT_SHIPPING_API_LEVEL": "28"}},
		"a device of Android 10":        {macros: files{"PRODUCT_SHIPPING_API_LEVEL": "29"}, want: "error"},
		"a device that opts out":        {macros: files{treble.BrokenNamespace: "true"}, want: "warning"},
		"Android 7":                     {platform: "type surfaceflinger, domain;"},
		"Android 11":                    {platform: android11, want: "warning"},
		"Android 12":                    {platform: android11 + "attribute dmabuf_heap_device_type;", want: "error"},
	} {
		t.Run(name, func(t *testing.T) {
			checkout(t, files{
				"device/property_contexts":    "radio. u:object_r:vendor_prop:s0",
				"system/sepolicy/public/z.te": c.platform,
			})
			o := withVendor("device")
			maps.Copy(o.Macros, c.macros)
			got := findings(t, o)
			if (got == "") != (c.want == "") || got != "" && !strings.Contains(got, ":1: "+c.want+": radio. is") {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestOnlyTheVendorIsTestedInAPolicyThatIsNotSplit(t *testing.T) {
	o := options(t, files{"attributes": "attribute data_file_type;", "file_contexts": "/data/a u:object_r:notes:s0"})
	if got := findings(t, o); got != "" {
		t.Errorf("as a plain folder: %s", got)
	}
	o.Sources, o.Vendor = o.Sources[:1], o.Sources[1:]
	if got := findings(t, o); !strings.Contains(got, "needs the attribute data_file_type") {
		t.Errorf("as a vendor's folder: %q", got)
	}
}

func TestVendorLabelsAreSorted(t *testing.T) {
	checkout(t, files{
		"one/file_contexts": "# the specific rule comes first\n/odd/deep(/.*)? u:object_r:vendor_file:s0\n",
		"two/file_contexts": "/odd(/.*)? u:object_r:plain_file:s0\n/notes/.* u:object_r:plain_file:s0\n",
	})
	o := withVendor("one", "two")
	if got := findings(t, o); got != "" {
		t.Errorf("warnings: %s", got)
	}
	built := load(t, o)
	rules, err := filecon.Parse(textfile.File{Text: string(built.Files["file_contexts"])})
	if err != nil {
		t.Fatal(err)
	}
	rule, _ := rules.Match("/odd/deep/a", filecon.File)
	if from := built.Locate("file_contexts", rule.Pos.Line).String(); from != "one/file_contexts:2" {
		t.Errorf("the rule of %s wins", from)
	}
	if first := rules.All()[0].Pattern; first != "/system(/.*)?" {
		t.Errorf("the platform's rules were moved: the first is %s", first)
	}
}

func TestBoardSuppliesFoldersRolesAndMacros(t *testing.T) {
	checkout(t, files{
		"device/acme/box/BoardConfig.mk": `BOARD_ODM_SEPOLICY_DIRS += device/acme/box/odm
BOARD_VENDOR_SEPOLICY_DIRS += device/acme/box/vendor
SYSTEM_EXT_PUBLIC_SEPOLICY_DIRS += device/acme/box/shared
PRODUCT_PRIVATE_SEPOLICY_DIRS += device/acme/box/product
BOARD_SEPOLICY_M4DEFS += TARGET=extra
`,
		"device/acme/box/shared/a.te":          "type extra, file_type;",
		"device/acme/box/product/a.te":         "type hidden, file_type; reads(init, secret)",
		"device/acme/box/vendor/a.te":          "reads(hal, TARGET)",
		"device/acme/box/vendor/file_contexts": "/odd/longer(/.*)? u:object_r:extra:s0",
		"device/acme/box/odm/file_contexts":    "/odd(/.*)? u:object_r:plain_file:s0",
	})
	o := withVendor()
	o.Paths, o.Board, o.Top = nil, "device/acme/box/BoardConfig.mk", "."
	built := load(t, o)
	t.Run("macros", func(t *testing.T) {
		v, err := built.Policy.Check("u:r:hal:s0", "u:object_r:extra:s0", "file", "read")
		if err != nil || !v.Allowed {
			t.Errorf("got %v, %v", v, err)
		}
	})
	t.Run("the ODM is not sorted with the vendor", func(t *testing.T) {
		if text := string(built.Files["file_contexts"]); !strings.HasSuffix(text, "plain_file:s0\n") {
			t.Errorf("file_contexts is %s", text)
		}
	})
	t.Run("folders to watch", func(t *testing.T) {
		dirs, err := o.SourceFolders(wait.Context(t))
		if err != nil || len(dirs) != 7 {
			t.Errorf("got %q, %v", dirs, err)
		}
	})
	t.Run("the product's private types", func(t *testing.T) {
		folder(t, ".", files{"device/acme/box/odm/a.te": "reads(hal, hidden)"})
		if got := findings(t, o); !strings.HasPrefix(got, "device/acme/box/odm/a.te:1: error: hidden is private") {
			t.Errorf("got %q", got)
		}
	})
}

func TestCertificatesAreNamedFromTheTop(t *testing.T) {
	const signer = `<policy><signer signature="@APP"><seinfo value="app"/></signer></policy>`
	checkout(t, files{"first/keys.conf": "[@APP]\nALL : app.x509.pem\n", "first/mac_permissions.xml": signer})
	want := load(t, withVendor("first")).Files["mac_permissions.xml"]
	folder(t, "device/box", files{
		"keys.conf": "[@APP]\nALL : device/box/app.x509.pem\n", "mac_permissions.xml": signer,
	})
	if err := os.Rename("keys/app.x509.pem", "device/box/app.x509.pem"); err != nil {
		t.Fatal(err)
	}
	if got := load(t, withVendor("device/box")).Files["mac_permissions.xml"]; string(got) != string(want) {
		t.Errorf("got %s", got)
	}
}

func TestMacroFilesOfEveryRelease(t *testing.T) {
	const flags = "define(`since', `ifelse(eval(target_board_api_level >= $1), 1, `$2')')\n"
	vectors := strings.Replace(base["access_vectors"], "map", "map since(5, new)", 1)
	for _, name := range []string{"flagging/te_macros", "flagging/flagging_macros"} {
		t.Run(name, func(t *testing.T) {
			checkout(t, files{
				filepath.Join("system/sepolicy", name):   flags,
				"system/sepolicy/private/access_vectors": vectors,
				"system/sepolicy/public/nlmsg_defines":   "define(`GET_LINK', `0x12')\n",
				"system/sepolicy/public/nlmsg_macros":    "define(`link_reads', `{ GET_LINK }')\n",
				"device/a.te":                            "allowxperm hal self:file ioctl link_reads;",
				"device/file_contexts":                   "since(5, `/odd u:object_r:plain_file:s0')",
			})
			built := load(t, withVendor("device"))
			other, err := built.Policy.AllowsIoctl("u:r:hal:s0", "u:r:hal:s0", "file", 0x13)
			if !built.Policy.HasPermission("file", "new") || other || err != nil {
				t.Errorf("a macro had no effect: %v", err)
			}
			if !strings.Contains(string(built.Files["file_contexts"]), "\n/odd ") {
				t.Error("the flag had no effect in file_contexts")
			}
		})
	}
}

func TestQuestionsNeedNoPassingBuild(t *testing.T) {
	for _, modules := range []files{nil, {"device/modules/a.cil": "(type unused)"}} {
		checkout(t, files{"device/a.te": "allow hal secret:file write;"})
		folder(t, ".", modules)
		o := withVendor("device")
		if got := findings(t, o); !strings.Contains(got, "the neverallow at") {
			t.Errorf("a full build: %q", got)
		}
		o.ForQuestions = true
		if got := findings(t, o); got != "" {
			t.Errorf("for questions: %s", got)
		}
	}
}

func TestAServiceFileThatNothingReadsOnlyWarns(t *testing.T) {
	withManager := files{
		"security_classes": "class service_manager\n", "access_vectors": "class service_manager { add }\n",
	}
	for name, c := range map[string]struct {
		more       files
		text, want string
	}{
		"an unknown type":        {nil, "clock u:object_r:nosuch:s0\n", "service_contexts:1: warning: invalid context"},
		"an open quote":          {nil, "`clock\n", "service_contexts:1: warning: "},
		"with a service manager": {withManager, "clock u:object_r:nosuch:s0\n", "service_contexts:1: error: invalid"},
	} {
		t.Run(name, func(t *testing.T) {
			device := files{"service_contexts": c.text}
			maps.Copy(device, c.more)
			if got := findings(t, options(t, device)); !strings.Contains(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestAnOldBoardListsItsFiles(t *testing.T) {
	const (
		folders = "BOARD_SEPOLICY_DIRS := device/box\n"
		union   = folders + "BOARD_SEPOLICY_UNION := a.te\n"
	)
	for name, c := range map[string]struct {
		board, platformFile, want string
	}{
		"no list":             {folders, "unused", "a b c"},
		"a list":              {union, "unused", "a c"},
		"a list in Android 6": {union, "ioctl_macros", "a b c"},
		"an ignored file":     {folders + "BOARD_SEPOLICY_IGNORE := device/box/a.te", "unused", "b c"},
	} {
		t.Run(name, func(t *testing.T) {
			checkout(t, files{
				"device/box/BoardConfig.mk": c.board, "system/sepolicy/public/" + c.platformFile: "",
				"device/box/a.te": "type a;", "device/box/b.te": "type b;", "mine/c.te": "type c;",
			})
			o := withVendor("mine")
			o.Paths, o.Board = nil, "device/box/BoardConfig.mk"
			built := load(t, o)
			types := slices.DeleteFunc([]string{"a", "b", "c"}, func(name string) bool {
				return !built.Policy.HasType(name)
			})
			if got := strings.Join(types, " "); got != c.want {
				t.Errorf("the policy has the types %s, want %s", got, c.want)
			}
		})
	}
}
