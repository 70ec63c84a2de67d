package kernel

import (
	"bytes"
	"compress/gzip"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

func debianKernel(t testing.TB, name string) *Kernel {
	t.Helper()
	k, err := FromDebian(wait.Context(t), debian.Cache{Arch: must.Get(arch.Lookup(name)), Progress: t.Output()})
	if err != nil {
		t.Fatal(err)
	}
	return k
}

func write(t *testing.T, path string, data []byte) string {
	t.Helper()
	if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644)); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestAKernelFitsOnlyItsOwnArchitecture(t *testing.T) {
	for _, built := range arch.Names() {
		path := debianKernel(t, built).Path
		for _, target := range arch.Names() {
			k, err := Open(path, "", must.Get(arch.Lookup(target)))
			if built == target && (err != nil || k.Modules == nil || k.Option(SELinux.Option) != BuiltIn) {
				t.Errorf("%s: %v, or its modules and configuration were not found beside it", built, err)
			}
			want := "is a kernel for " + built + ", but the system is for " + target
			if built != target && (err == nil || !strings.Contains(err.Error(), want)) {
				t.Errorf("got %v, want %q", err, want)
			}
		}
	}
}

func TestAMissingDriverIsNamedByItsOption(t *testing.T) {
	dir := t.TempDir()
	header := append(make([]byte, 0x38), "ARM\x64"...)
	write(t, filepath.Join(dir, "config-6.6"),
		[]byte("#\n# CONFIG_SECURITY_SELINUX is not set\nCONFIG_VIRTIO_BLK=m\nCONFIG_EXT4_FS=y\n"))
	k := must.Get(Open(write(t, filepath.Join(dir, "vmlinuz-6.6"), header), "", must.Get(arch.Lookup("arm64"))))
	for driver, want := range map[Driver]string{
		SELinux: "without CONFIG_SECURITY_SELINUX", Disk: "CONFIG_VIRTIO_BLK=m",
	} {
		if err := k.Lacks(driver); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := k.Lacks(Ext4); err != nil {
		t.Error(err)
	}

	var embedded bytes.Buffer
	packer := gzip.NewWriter(&embedded)
	must.Get(io.WriteString(packer, "#\nCONFIG_EXT4_FS=m\n"))
	must.Do(t, packer.Close())
	image := slices.Concat(header, []byte("IKCFG_ST"), embedded.Bytes(), []byte("IKCFG_ED"))
	k = must.Get(Open(write(t, filepath.Join(dir, "Image"), image), "", must.Get(arch.Lookup("arm64"))))
	if k.Option(Ext4.Option) != Modular {
		t.Error("the embedded configuration was not read")
	}
}

func TestModulesAreFoundBesideTheKernel(t *testing.T) {
	for name, c := range map[string]struct {
		image, link, version, want string
		others                     []string
	}{
		"a package":         {image: "boot/vmlinuz-6.6", want: "lib/modules/6.6", others: []string{"lib/modules/6.1"}},
		"a link to one":     {image: "boot/vmlinuz-6.6", link: "elsewhere/vmlinuz", want: "usr/lib/modules/6.6"},
		"among its modules": {image: "usr/lib/modules/7.2/vmlinuz", want: "usr/lib/modules/7.2"},
		"a dash in a name":  {image: "my-kernel", want: "modules"},
		"the only version":  {image: "Image", want: "lib/modules/6.6"},
		"its own version":   {image: "Image", version: "6.6+", want: "modules/6.6+", others: []string{"modules/6.1"}},
		"another version":   {image: "Image", version: "6.6", others: []string{"lib/modules/6.1"}},
		"two versions":      {image: "Image", others: []string{"lib/modules/6.1", "lib/modules/6.6"}},
		"the machine's own": {image: "tmp/Image", others: []string{"lib/modules/6.1"}},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			for _, modules := range append(c.others, c.want) {
				if modules != "" {
					write(t, filepath.Join(dir, modules, orderFile), nil)
				}
			}
			image := append(make([]byte, 0x38), "ARM\x64Linux version %s\x00Linux version "+c.version+" (builder)"...)
			path := write(t, filepath.Join(dir, c.image), image)
			if c.link != "" {
				link := filepath.Join(dir, c.link)
				must.Do(t, errors.Join(os.Mkdir(filepath.Dir(link), 0o755), os.Symlink(path, link)))
				path = link
			}
			got := ""
			if k := must.Get(Open(path, "", must.Get(arch.Lookup("arm64")))); k.Modules != nil {
				got = must.Get(filepath.Rel(dir, k.Modules.dir))
			}
			if got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestABzImageTellsItsVersion(t *testing.T) {
	k := debianKernel(t, "amd64")
	version := embeddedVersion(must.Get(os.ReadFile(k.Path)))
	_, info, err := modinfo(must.Get(k.Modules.Resolve("dummy"))[0].Data)
	must.Do(t, err)
	if want := strings.Fields(info["vermagic"][0])[0]; version != want {
		t.Errorf("got %q, want %q", version, want)
	}
}

func TestModulesComeAfterWhatTheyNeed(t *testing.T) {
	modules := debianKernel(t, "arm").Modules
	var names []string
	for _, module := range must.Get(modules.Resolve("ext4.ko")) {
		for _, needed := range module.Needs {
			if !slices.Contains(names, needed.Name) {
				t.Errorf("%s comes before %s", module.Name, needed.Name)
			}
		}
		names = append(names, module.Name)
	}
	for _, want := range []string{"ext4", "jbd2", "crc32c_generic"} {
		if !slices.Contains(names, want) {
			t.Errorf("%s is not in %v", want, names)
		}
	}
	if builtIn, err := modules.Resolve("unix"); builtIn != nil || err != nil {
		t.Errorf("a built-in driver gave %v, %v", builtIn, err)
	}
	if _, err := modules.Resolve("nosuch"); !errors.Is(err, ErrNoModule) {
		t.Errorf("got %v", err)
	}
}

func TestCompressedModulesAreUnpacked(t *testing.T) {
	plain := must.Get(debianKernel(t, "amd64").Modules.Resolve("dummy"))[0].Data
	for suffix, open := range map[string]func(io.Writer) io.WriteCloser{
		".gz":  func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) },
		".xz":  func(w io.Writer) io.WriteCloser { return must.Get(xz.NewWriter(w)) },
		".zst": func(w io.Writer) io.WriteCloser { return must.Get(zstd.NewWriter(w)) },
	} {
		var packed bytes.Buffer
		packer := open(&packed)
		must.Get(packer.Write(plain))
		must.Do(t, packer.Close())
		dir := t.TempDir()
		write(t, filepath.Join(dir, orderFile), []byte("kernel/dummy.ko\nkernel/cut.ko\n"))
		write(t, filepath.Join(dir, "kernel/dummy.ko"+suffix), packed.Bytes())
		write(t, filepath.Join(dir, "kernel/cut.ko"+suffix), packed.Bytes()[:200])
		modules := must.Get(OpenModules(dir))
		if got := must.Get(modules.Resolve("dummy"))[0]; !bytes.Equal(got.Data, plain) || got.File != "dummy.ko" {
			t.Errorf("%s: got %d bytes as %s", suffix, len(got.Data), got.File)
		}
		if _, err := modules.Resolve("cut"); err == nil || !strings.Contains(err.Error(), "cut.ko"+suffix) {
			t.Errorf("%s: got %v", suffix, err)
		}
	}
}

func FuzzImage(f *testing.F) {
	f.Add(append(make([]byte, 0x202), "HdrS"...))
	f.Add([]byte("\x7fELF\x02\x01\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01\x00\x3e\x00\x01"))
	f.Add([]byte("\x1f\x8bIKCFG_ST\x1f\x8b"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if name, err := identify(data); (name == "") == (err == nil) {
			t.Errorf("got %q and %v", name, err)
		}
		embeddedConfig(data)
		embeddedVersion(data)
		_, _, _ = modinfo(data)
	})
}
