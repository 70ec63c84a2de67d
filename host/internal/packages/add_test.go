package packages

import (
	"archive/tar"
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

func TestAddResolves(t *testing.T) {
	w := newWorld(t)
	w.publish("web", "1:1.0", "", "Pre-Depends: adduser (>= 3.1)", "Recommends: extra",
		"Depends: libone (>= 2), gone | libtwo, tls, debconf | debconf-2.0, big:any")
	w.publish("libone", "2", "")
	w.publish("libtwo", "1", "")
	w.publish("libtls", "1", "", "Provides: tls")
	w.publish("big", "1", "", "Multi-Arch: allowed")
	w.publish("adduser", "4", "")
	w.publish("extra", "1", "")
	w.add("web")
	w.want("amd64", "big=1 libone=2 libtls=1 libtwo=1 web=1:1.0")
	if strings.Contains(w.text(), w.archive) {
		t.Errorf("the tree names the archive:\n%s", w.text())
	}

	w.write(filepath.Join(w.tree, tree.PackageList), "web # mine\n-big\nadduser\n")
	_, err := w.load("amd64")
	wantError(t, err, "packages.list: error: the list has changed")
	w.add()
	w.want("amd64", "adduser=4 libone=2 libtls=1 libtwo=1 web=1:1.0")
}

func TestPinsMoveOnlyWhenTold(t *testing.T) {
	w := newWorld(t)
	w.publish("web", "1", "", "Depends: lib")
	w.publish("lib", "1", "")
	w.publish("ssh", "1", "", "Depends: lib")
	w.add("web")
	_, err := w.load("arm")
	wantError(t, err, "not pinned for arm", "--arch arm")
	w.records["old"] = w.records["lib"]
	w.publish("lib", "2", "")
	_, err = w.apply(Change{Add: []string{"ssh"}})
	must.Do(t, err)
	w.want("amd64", "lib=1 ssh=1 web=1")

	_, err = w.apply(Change{Arches: []string{"arm"}})
	must.Do(t, err)
	report, err := w.apply(Change{Update: true, Remove: []string{"web"}})
	must.Do(t, err)
	want := []PinChange{{"amd64", "lib", "1", "2"}, {"amd64", "web", "1", ""}, {"arm", "web", "1", ""}}
	if diff := cmp.Diff(want, report.Pins); diff != "" {
		t.Error(diff)
	}
	w.want("arm", "lib=2 ssh=1")

	_, err = w.apply(Change{Remove: []string{"ssh"}})
	must.Do(t, err)
	if w.text() != "" {
		t.Errorf("with no package the tree still has:\n%s", w.text())
	}
}

// publishBase replaces the archive's kernel, busybox and shell. Each of their files holds the version.
func (w *world) publishBase(version string) {
	kernel := "linux-image-6." + version
	w.publish(must.Get(arch.Lookup("amd64")).KernelPackage, version, "", "Depends: "+kernel)
	w.publishFiles(kernel, version, "", []member{
		file("./boot/vmlinuz-x", version), file("./boot/config-x", ""), file("./lib/modules/x/a.ko", ""),
	})
	w.publishFiles("busybox-static", version, "", []member{file("./bin/busybox", version)})
	w.publishFiles("mksh", version, "", []member{file("./usr/lib/klibc/bin/mksh", version)})
	w.publishFiles("systemd-boot-efi", version, "", []member{
		file("./usr/lib/systemd/boot/efi/systemd-bootx64.efi", version),
		file("./usr/lib/systemd/boot/efi/linuxx64.efi.stub", version),
	})
}

func TestBaseIsPinned(t *testing.T) {
	w := newWorld(t)
	ctx, unpinned := wait.Context(t), debian.Cache{Arch: must.Get(arch.Lookup("amd64")), Progress: io.Discard}
	pinned := func() debian.Cache { return must.Get(CacheFor(w.tree, unpinned.Arch, io.Discard)) }
	want := func(cache debian.Cache, version string) {
		t.Helper()
		files := map[debian.Part]string{
			"kernel": "vmlinuz", "busybox": "busybox", "shell": "shell", "loader": "stub.efi",
		}
		for part, name := range files {
			if got := string(must.Get(must.Get(cache.Get(ctx, part)).ReadFile(name))); got != version {
				t.Errorf("the %s has the version %s, want %s", part, got, version)
			}
		}
	}
	w.publish("web", "1", "")
	w.publish("ssh", "1", "")
	w.publishBase("1")
	must.Do(t, unpinned.Fetch(ctx, false, debian.Kernel, debian.Busybox, debian.Loader))
	w.add("web")
	must.Get(pinned().Get(ctx, debian.Shell))

	w.publishBase("2")
	must.Do(t, unpinned.Fetch(ctx, true, debian.Parts...))
	w.add("ssh")
	want(pinned(), "1")
	want(unpinned, "2")
	for _, version := range []string{"1", "2"} {
		forImage := unpinned
		forImage.Base = unpinned.BaseOfImage(func() []byte { return []byte("vermagic=6." + version + " SMP") })
		if got := must.Get(forImage.Get(ctx, debian.Kernel)).Pin().Version; got != version {
			t.Errorf("an image with the modules of %s gets the kernel %s", version, got)
		}
	}

	must.Do(t, os.RemoveAll(w.cache+"/seinit"))
	_, err := pinned().Get(ctx, debian.Busybox)
	wantError(t, err, "a pinned version is gone", "busybox-static 1", "--update")
	must.Get(w.apply(Change{Update: true}))
	want(pinned(), "2")
}

func TestBaseCannotTakeFilesThroughALink(t *testing.T) {
	w := newWorld(t)
	outside := t.TempDir()
	w.write(outside+"/busybox", "mine")
	w.publishFiles("busybox-static", "1", "", []member{{tar.TypeSymlink, "./bin", outside, 0o777}})
	cache := debian.Cache{Arch: must.Get(arch.Lookup("amd64")), Progress: io.Discard}
	_, err := cache.Get(wait.Context(t), debian.Busybox)
	wantError(t, err, "the package has no bin/busybox")
	must.Get(os.Stat(outside + "/busybox"))
}

func TestCache(t *testing.T) {
	w := newWorld(t)
	w.publish("web", "1", "")
	w.add("web")
	damage := func(suffixes ...string) {
		for _, suffix := range suffixes {
			paths, _ := filepath.Glob(w.cache + "/seinit/packages/*" + suffix) // the pattern is well formed
			data, err := os.ReadFile(paths[0])
			must.Do(t, err)
			data[len(data)-1536] ^= 2 // the one byte of the package's file
			w.write(paths[0], string(data))
		}
	}
	damage(".tar", ".deb")
	w.want("amd64", "web=1")

	must.Do(t, os.Rename(w.archive+"/Packages", w.archive+"/offline"))
	must.Do(t, os.Remove(w.archive+"/web.deb"))
	w.add()
	damage(".tar")
	w.want("amd64", "web=1")
	damage(".tar", ".deb")
	_, err := w.load("amd64")
	wantError(t, err, "cache", "web")

	w.publish("web", "1", "# another build of the same version\n")
	_, err = w.load("amd64")
	wantError(t, err, "packages.lock: a pinned version is gone", "web 1", "--update")
	w.publish("web", "2", "")
	_, err = w.load("amd64")
	wantError(t, err, "a pinned version is gone")
	_, err = w.apply(Change{Update: true})
	must.Do(t, err)
	w.want("amd64", "web=2")
}

func TestFailedAddLeavesTheTree(t *testing.T) {
	w := newWorld(t)
	w.publish("web", "1", "")
	w.publish("needy", "1", "", "Depends: nowhere")
	w.publish("mawk", "1", "", "Provides: awk")
	w.publish("gawk", "1", "", "Provides: awk")
	w.publish("forged", "1", "")
	w.write(w.archive+"/forged.deb", "something else")
	w.add("web")
	before := w.text()
	for name, cause := range map[string]string{
		"ma.k": "ma.k", "needy": "nowhere", "awk": "gawk", "web=9": "'9'", "forged": "cannot download",
	} {
		_, err := w.apply(Change{Add: []string{name}})
		wantError(t, err, cause)
	}
	_, err := w.apply(Change{Remove: []string{"mawk"}})
	wantError(t, err, "mawk is not in")
	interrupted, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = Change{Add: []string{"mawk"}, Progress: io.Discard}.Apply(interrupted, w.tree)
	wantError(t, err, "canceled")
	if diff := cmp.Diff(before, w.text()); diff != "" {
		t.Error(diff)
	}
}

func TestAddDeclaresAccountsOnce(t *testing.T) {
	w := newWorld(t)
	w.publish("web", "1", "addgroup --system web\nadduser --system --home /srv web\nadduser --system own\n"+
		"adduser --system dhcp\naddgroup --system certs\n")
	w.write(filepath.Join(w.tree, tree.Accounts), "user mine 100")
	w.write(filepath.Join(w.tree, "system/etc/passwd"), "own:x:101:101::/:\n")
	if diff := cmp.Diff([]string{"user web 102 home=/srv", "group certs 103"}, w.add("web").Accounts); diff != "" {
		t.Error(diff)
	}
	before := w.text()
	w.add("web")
	if diff := cmp.Diff(before, w.text()); diff != "" {
		t.Error(diff)
	}
}
