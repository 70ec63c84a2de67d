package boot

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/seinit/seinit/host/internal/disk"
	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/host/internal/imagefile"
	"github.com/seinit/seinit/host/internal/kernel"
	"github.com/seinit/seinit/host/internal/qemu"
)

// attachImage gives the machine a file from 'seinit image'. It returns the kernel arguments
// that lead to it, and how much memory its files take.
func (s *system) attachImage(ctx context.Context, k *kernel.Kernel, config *qemu.Config) ([]string, int64, error) {
	f, err := s.keep(os.Open(s.Image))
	if err != nil {
		return nil, 0, fmt.Errorf("--image: %w", err)
	}
	s.hints = append(s.hints, "An image of the user variant has no link to the host: boot it with --console.")
	if disk.IsExt4(f) {
		config.Root = f
		device, direct := k.RootDevice()
		if direct {
			s.warnOfNoNetworkDriver(ctx, k)
			return kernel.RootArguments(device), 0, nil
		}
		loader, err := image.RootLoader(ctx, s.System, device) // it brings the network's driver too
		if err == nil {
			config.Initramfs, err = s.initramfs(loader)
		}
		return nil, 0, err
	}
	magic := make([]byte, 6)
	_, _ = f.ReadAt(magic, 0) // a short file matches nothing
	for _, known := range []string{"070701", "\x1f\x8b", "\xfd7zXZ", "\x28\xb5\x2f\xfd"} {
		if bytes.HasPrefix(magic, []byte(known)) {
			info, err := f.Stat()
			if err != nil {
				return nil, 0, err
			}
			config.Initramfs = f
			s.warnOfNoNetworkDriver(ctx, k)
			return nil, info.Size(), nil
		}
	}
	return nil, 0, errors.New(s.Image + " is neither an initramfs nor an ext4 image; " +
		"an OCI archive is for podman or docker")
}

// warnOfNoNetworkDriver speaks up if the machine gets a network card that neither the kernel nor the image can drive.
func (s *system) warnOfNoNetworkDriver(ctx context.Context, k *kernel.Kernel) {
	if !s.Network || k.Option(kernel.Network.Option) != kernel.Modular {
		return
	}
	lists, err := imagefile.Read(ctx, s.Image, []string{"lib/modules/modules.dep", "usr/lib/modules/modules.dep"})
	if err != nil {
		return // the kernel unpacks more formats than seinit writes
	}
	for _, list := range lists {
		if bytes.Contains(list, []byte(kernel.Network.Module+".ko")) {
			return
		}
	}
	fmt.Fprintf(s.System.Progress, "seinit: warning: %s has no network driver, so it has no eth0 and no forwarded "+
		"port answers: build it with --module %s\n", s.Image, kernel.Network.Module)
}
