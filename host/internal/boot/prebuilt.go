package boot

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/seinit/seinit/host/internal/disk"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/qemu"
	"github.com/seinit/seinit/internal/config/layout"
)

// attachImage gives the machine a file from 'seinit image'. It returns the kernel arguments
// that lead to it, and how much memory its files take.
func (s *system) attachImage(ctx context.Context, k *kernel.Kernel, config *qemu.Config) (string, int64, error) {
	f, err := s.keep(os.Open(s.Image))
	if err != nil {
		return "", 0, fmt.Errorf("--image: %w", err)
	}
	s.hints = append(s.hints, "An image of the user variant has no link to the host: boot it with --console.")
	if disk.IsExt4(f) {
		config.Root = f
		if k.Option(kernel.NVMe.Option) == kernel.BuiltIn && k.Option(kernel.Ext4.Option) == kernel.BuiltIn {
			return "root=/dev/nvme0n1 rootwait ro init=" + layout.Init, 0, nil
		}
		loader, err := image.RootLoader(ctx, s.System, "/dev/vdb")
		if err == nil {
			config.Initramfs, err = s.initramfs(loader)
		}
		return "", 0, err
	}
	magic := make([]byte, 6)
	_, _ = f.ReadAt(magic, 0) // a short file matches nothing
	for _, known := range []string{"070701", "\x1f\x8b", "\xfd7zXZ", "\x28\xb5\x2f\xfd"} {
		if bytes.HasPrefix(magic, []byte(known)) {
			info, err := f.Stat()
			if err != nil {
				return "", 0, err
			}
			config.Initramfs = f
			return "", info.Size(), nil
		}
	}
	return "", 0, errors.New(s.Image + " is neither an initramfs nor an ext4 image; " +
		"an OCI archive is for podman or docker")
}
