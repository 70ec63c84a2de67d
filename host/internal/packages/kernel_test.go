package packages

import (
	"archive/tar"
	"io"
	"path"
	"slices"
	"testing"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// inFolders returns a file that holds its own name, after the folders that dpkg-deb needs for it.
func inFolders(name string) []member {
	members := []member{file(name, path.Base(name))}
	for dir := path.Dir(name); dir != "."; dir = path.Dir(dir) {
		members = append(members, member{tar.TypeDir, dir, "", 0o755})
	}
	slices.Reverse(members)
	return members
}

func TestAKernelThatIsSplitIntoPackages(t *testing.T) {
	w := newWorld(t)
	const modules = "usr/lib/modules/7.2+deb14/"
	w.publishFiles("linux-image-cloud-amd64", "7.2", "", nil, "Depends: linux-image-7.2+deb14")
	w.publishFiles("linux-image-7.2+deb14", "7.2", "", nil,
		"Depends: linux-base-7.2+deb14, linux-binary-7.2+deb14, linux-modules-7.2+deb14")
	w.publishFiles("linux-base-7.2+deb14", "7.2", "", inFolders(modules+"config"))
	w.publishFiles("linux-binary-7.2+deb14", "7.2", "", inFolders(modules+"vmlinuz"))
	w.publishFiles("linux-modules-7.2+deb14", "7.2", "", inFolders(modules+"kernel/virtio.ko"))

	cache := debian.Cache{Arch: must.Get(arch.Lookup("amd64")), Progress: io.Discard}
	kernel, err := cache.Get(wait.Context(t), debian.Kernel)
	must.Do(t, err)
	for _, name := range []string{debian.KernelImage, debian.KernelConfig, debian.KernelModules + "/kernel/virtio.ko"} {
		if data, err := kernel.ReadFile(name); string(data) != path.Base(name) {
			t.Errorf("%s holds %q: %v", name, data, err)
		}
	}
}
