package image

import (
	"context"
	"errors"
	"fmt"

	"github.com/seinit/seinit/internal/config/layout"
)

// RootLoader returns a small initramfs that loads o.Drivers and starts the init on an ext4 device.
// It is for kernels whose disk drivers are modules.
func RootLoader(ctx context.Context, o Options, device string) (*Image, error) {
	im := New()
	if err := im.addBusybox(ctx, o); err != nil {
		return nil, err
	}
	script := fmt.Sprintf(`#!%[1]s/sh -e
export PATH=%[1]s
for module in $(cat %[2]s); do insmod %[3]s/$module; done
mount -t devtmpfs devtmpfs /dev
mount -t ext4 -o ro %[4]s /root
umount -l /dev
exec switch_root /root %[5]s "$@"
`, layout.Bin, layout.ModulesLoad, moduleDir, device, layout.Init)
	return im, errors.Join(im.WriteFile(layout.ModulesLoad, nil, false), im.addModules(o),
		im.Mkdir("/root"), im.WriteFile(layout.Init, []byte(script), true))
}
