package packages

import (
	"archive/tar"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/textfile"
)

func packageOf(t *testing.T, postinst string, members ...member) Package {
	t.Helper()
	p, err := read(debian.Deb{Control: tarOf(t, file("./postinst", postinst)), Data: tarOf(t, members...)})
	must.Do(t, err)
	return p
}

func wantFiles(t *testing.T, files []File, want string) {
	t.Helper()
	got := "\n"
	for _, f := range files {
		got += strings.TrimSpace(fmt.Sprintf("%s %o %s", f.Path, f.Mode, f.Data)) + "\n"
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func TestFilesOfAPackage(t *testing.T) {
	p := packageOf(t, "ucf --three-way /usr/share/doc/a/a.conf /etc/a.conf\n",
		member{tar.TypeDir, "./", "", 0o755},
		member{tar.TypeDir, "./var/spool/a/", "", 0o3777},
		member{tar.TypeDir, "./var/run/a/", "", 0o2775},
		member{tar.TypeReg, "./bin/su", "su", 0o4755},
		member{tar.TypeLink, "./sbin/sg", "./bin/su", 0o2755},
		member{tar.TypeSymlink, "./usr/bin/su", "/bin/su", 0o777},
		member{tar.TypeSymlink, "./etc/release", "../lib/release", 0o777},
		member{tar.TypeSymlink, "./lib/liba.so", "liba.so.1", 0o777},
		member{tar.TypeChar, "./dev/mem", "", 0o666},
		file("../../outside", "inside"),
		file("./usr/share/doc/a/copyright", "c"), file("./usr/share/doc/a/a.conf", "conf"),
		file("./usr/share/man/man1/a.1.gz", ""), file("./usr/share/manifest", "m"),
		file("./etc/init/a.conf", ""), file("./etc/init.d/a", ""), file("./lib/systemd/system/a.service", ""),
		file("./sbin/init", ""))
	wantFiles(t, p.Files, `
/var/spool/a 41777
/run/a 40755
/usr/bin/su 100755 su
/usr/sbin/sg 100755 su
/etc/release 120777 /usr/lib/release
/usr/lib/liba.so 120777 liba.so.1
/outside 100644 inside
/usr/share/doc/a/copyright 100644 c
/usr/share/manifest 100644 m
/etc/a.conf 100644 conf
`)
	if diff := cmp.Diff([]string{"/usr/bin/su", "/usr/sbin/sg"}, p.SetID); diff != "" {
		t.Error(diff)
	}
}

func TestDerivedFiles(t *testing.T) {
	const install = "update-alternatives --install /usr/bin/awk awk /usr/bin/%s %d \\\n" +
		" --slave /usr/share/man/man1/awk.1.gz m /x --slave /bin/nawk n /usr/bin/%[1]s\n"
	derived := Derived([]Package{
		packageOf(t, fmt.Sprintf(install, "mawk", 5), file("./sbin/d", ""), file("./lib64/ld.so", "")),
		packageOf(t, fmt.Sprintf(install, "gawk", 10),
			file("./etc/ld.so.conf.d/a.conf", "# why\n/opt/a\n"), file("./opt/a/liba.so.1", ""),
			file("./usr/share/ca-certificates/m/b.crt", "B\n"), file("./usr/share/ca-certificates/m/a.crt", "A")),
	}, arch.Arch{Triplet: "t"})
	wantFiles(t, derived, `
/etc/ssl/certs/ca-certificates.crt 100644 A
B
/lib64/ld.so 120777 /usr/lib64/ld.so
/sbin/d 120777 /usr/sbin/d
/system/bin/awk 120777 /usr/bin/awk
/system/bin/d 120777 /usr/sbin/d
/system/bin/nawk 120777 /usr/bin/nawk
/usr/bin/awk 120777 /usr/bin/gawk
/usr/bin/env 120777 /system/bin/env
/usr/bin/nawk 120777 /usr/bin/gawk
/usr/bin/sh 120777 /system/bin/sh
/usr/lib/t/liba.so.1 120777 /opt/a/liba.so.1
`)
}

func TestAccountsOfAPackage(t *testing.T) {
	for script, want := range map[string]string{
		"U=\"db\"\nx || adduser --system --home /var/$U \\\n --group ${U} || true": "user db 0 home=/var/db",
		`useradd -r --gid nogroup -c "A daemon" -d $UNSET _d >/dev/null`:           "user _d 0",
		`/usr/sbin/addgroup --system $quiet certs`:                                 "group certs 0",
		"chown www-data /var/log/a":                                                "user www-data 0 home=/var/www",
		"adduser db certs\n# adduser --system a\necho 'adduser --system b'":        "",
	} {
		if got := fmt.Sprint(packageOf(t, script).Accounts); got != "["+want+"]" {
			t.Errorf("%s\ngives %s, want %s", script, got, want)
		}
	}
	p := packageOf(t, "", file("./usr/lib/sysusers.d/a.conf", "g audio2 -\nu bus - \"A bus\" /run/bus\n"))
	if got := fmt.Sprint(p.Accounts); got != "[group audio2 0 user bus 0 home=/run/bus]" {
		t.Errorf("sysusers.d gives %s", got)
	}
}

var goodLock = lockHeader + "\narch arm a1\npackage a1 1:2~3 " + strings.Repeat("0", 64) + "\nend\n"

func TestBadListsAndLocks(t *testing.T) {
	for text, want := range map[string]string{
		"ab\nNginx\n": "f:2: error: \"Nginx\" is not", "ab-\n": "f:1:", "--purge\n": "f:1:",
		"ab cd\n": "one package a line", "ab\n-ab\n": "f:2: error: ab is in line 1",
	} {
		_, err := parseList(textfile.File{Name: "f", Text: text})
		wantError(t, err, want)
	}
	for text, want := range map[string]string{
		"seinit-lock 2\n":                           "f:1: error: expected",
		strings.TrimSuffix(goodLock, "end\n"):       "f:3: error: the pins for arm are cut off",
		strings.Replace(goodLock, "000", "../", 1):  "f:3: error: this line is damaged",
		strings.Replace(goodLock, "arm", "mips", 1): "f:2:",
		goodLock + "arch arm a1\nend\n":             "f:5:",
	} {
		_, err := parseLock(textfile.File{Name: "f", Text: text})
		wantError(t, err, want)
	}
}

func FuzzListAndLock(f *testing.F) {
	f.Add(goodLock)
	f.Add("ab=1 # why\n-cd\n")
	f.Fuzz(func(t *testing.T, text string) {
		file, err := textfile.Decode("f", []byte(text))
		if err != nil {
			return
		}
		if _, err := parseList(file); err == nil {
			if l, _ := parseList(edit(file, []string{"new"}, nil)); !l.has("new") {
				t.Errorf("the edited list is %q", l)
			}
		}
		if l, err := parseLock(file); err == nil {
			if again, err := parseLock(textfile.File{Text: l.String()}); err != nil || again.String() != l.String() {
				t.Errorf("%s\ndoes not read back: %v", l, err)
			}
		}
	})
}

func FuzzPackage(f *testing.F) {
	f.Add(tarOf(f, file("./bin/a", "a"), member{tar.TypeSymlink, "./etc/b", "../bin/a", 0}), "adduser --system a")
	f.Fuzz(func(t *testing.T, data []byte, script string) {
		p, _ := read(debian.Deb{Data: data, Control: tarOf(t, file("postinst", script))})
		for _, file := range append(p.Files, Derived([]Package{p}, arch.Arch{})...) {
			if !strings.HasPrefix(file.Path, "/") || strings.Contains(file.Path, "/../") || file.Mode&0o6000 != 0 {
				t.Errorf("%q has the mode %o", file.Path, file.Mode)
			}
		}
	})
}
