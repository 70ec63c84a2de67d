package firmware

import (
	"encoding/binary"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/textfile"
)

// unpack makes empty files, and links that are written as "name -> target", in a new working folder.
func unpack(t *testing.T, entries ...string) {
	t.Helper()
	t.Chdir(t.TempDir())
	for _, entry := range entries {
		name, target, isLink := strings.Cut(entry, " -> ")
		err := os.MkdirAll(filepath.Dir(name), 0o755)
		if err == nil && isLink {
			err = os.Symlink(target, name)
		} else if err == nil {
			err = os.WriteFile(name, nil, 0o644)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestWherePartitionsLie(t *testing.T) {
	const policy = "/etc/selinux/a"
	for name, c := range map[string]struct {
		entries    []string
		want, root string
	}{
		"system as root": {
			[]string{"system/init.rc", "system/system" + policy, "vendor" + policy, "odm/etc/a", "product/build.prop"},
			"system=system/system product=product vendor=vendor odm=odm", "system"},
		"partitions within others": {
			[]string{
				"system" + policy, "system/system_ext" + policy, "system/vendor" + policy, "system/vendor/odm/etc/a",
			},
			"system=system system_ext=system/system_ext vendor=system/vendor odm=system/vendor/odm", ""},
		"mount points and the device's links": {
			[]string{
				"init.rc",
				"system/product" + policy,
				"system" + policy,
				"product -> /system/product",
				"odm/etc -> /etc",
			},
			"system=system product=system/product", "."},
		"the user's links": {
			[]string{"images/one" + policy, "vendor -> images/one"}, "vendor=vendor", ""},
		"slots": {
			[]string{"system_a/system" + policy, "vendor_a" + policy}, "system=system_a/system vendor=vendor_a", ""},
		"a ramdisk":        {[]string{"system/build.prop", "boot/ramdisk/sepolicy"}, "system=system", "boot/ramdisk"},
		"a lone partition": {[]string{"etc/selinux/plat_sepolicy_vers.txt"}, "vendor=.", ""},
		"a system tree":    {[]string{"sepolicy/init.te", "system" + policy}, "", ""},
		"a built policy":   {[]string{"sepolicy", "file_contexts"}, "", ""},
	} {
		t.Run(name, func(t *testing.T) {
			unpack(t, c.entries...)
			f, ok := Open(".")
			if !ok {
				f = &Firmware{}
			}
			var found []string
			for _, p := range f.Partitions {
				found = append(found, p.Name+"="+p.Dir)
			}
			if got := strings.Join(found, " "); got != c.want || f.Root != c.root {
				t.Errorf("got %q with the root %q", got, f.Root)
			}
		})
	}
}

func TestLinksStayInTheFirmware(t *testing.T) {
	unpack(t, "system/init.rc", "system/system/etc/selinux/a", "system/etc -> /system/etc", "vendor/etc/own",
		"vendor/etc/host -> /etc/passwd", "vendor/etc/up -> ../../../../../../../etc/passwd",
		"vendor/etc/loop -> loop", "system/system/etc/other -> /vendor/etc/own")
	f, _ := Open(".")
	if got, found := f.Path("/etc/other"); got != "vendor/etc/own" || !found {
		t.Errorf("a link between partitions leads to %s", got)
	}
	for _, name := range []string{"host", "up", "loop"} {
		if got, found := f.Path("/vendor/etc/" + name); found {
			t.Errorf("%s leads to %s", name, got)
		}
	}
}

func TestOrderOfContextFiles(t *testing.T) {
	for kind, prefixes := range map[string][]string{
		"file_contexts":     {"plat", "system_ext", "product", "vendor", "odm"},
		"property_contexts": {"plat", "system_ext", "vendor", "product", "odm"},
	} {
		var want []string
		for _, prefix := range prefixes {
			want = append(want, strings.Replace(prefix, "plat", "system", 1)+"/etc/selinux/"+prefix+"_"+kind)
		}
		unpack(t, want...)
		if f, _ := Open("."); !slices.Equal(f.Contexts(kind), want) {
			t.Errorf("got %q", f.Contexts(kind))
		}
	}
}

func TestSignersOnOneLongLine(t *testing.T) {
	path := filepath.Join(t.TempDir(), "mac_permissions.xml")
	if err := os.WriteFile(path, []byte(strings.Repeat("<a/>", textfile.MaxLine)), 0o600); err != nil {
		t.Fatal(err)
	}
	if file, err := ReadSigners(path); err != nil || strings.Count(file.Text, "<a/>") != textfile.MaxLine {
		t.Errorf("got %d bytes, %v", len(file.Text), err)
	}
}

// compiled encodes numbers, and strings after their lengths.
func compiled(values ...any) []byte {
	var data []byte
	for _, value := range values {
		switch value := value.(type) {
		case int:
			data = binary.LittleEndian.AppendUint32(data, uint32(value))
		case string:
			data = append(binary.LittleEndian.AppendUint32(data, uint32(len(value))), value...)
		case []byte:
			data = append(data, value...)
		}
	}
	return data
}

var compiledSamples = map[string][]byte{
	"PCRE 8": compiled(compiledMagic, 4, "8.38", 1, "/dev", []byte{0},
		1, "u:object_r:a:s0\x00", "/dev/a.*\x00", unix.S_IFCHR, 0, 1, 6, "regex", "study"),
	"PCRE2": compiled(compiledMagic, 5, "10.22", "8-8-el", 0,
		1, "u:object_r:a:s0\x00", "/dev/a.*\x00", unix.S_IFCHR, 0, 1, 6, "regex"),
}

func TestCompiledContexts(t *testing.T) {
	for name, data := range compiledSamples {
		if got, err := decompileContexts(data); got != "/dev/a.* -c u:object_r:a:s0\n" || err != nil {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
		for size := range data {
			if _, err := decompileContexts(data[:size]); err == nil {
				t.Errorf("%s: its first %d bytes pass", name, size)
			}
		}
	}
}

func FuzzCompiledContexts(f *testing.F) {
	for _, data := range compiledSamples {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if text, _ := decompileContexts(data); len(text) > len(data) {
			t.Errorf("%d bytes grew to %d", len(data), len(text))
		}
	})
}
