package cli

import (
	"context"
	"io"

	"github.com/seinit/seinit/host/internal/image"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/signed"
)

// addUpdater gives the command update to a disk, and to another image that asks for signed overrides
// and whose policy provides for it.
func (i *imageFlags) addUpdater(r *release) error {
	if r == nil {
		return nil
	}
	_, asked := r.image.Open(layout.SignedOverrides)
	if i.hasKernel() || asked && r.image.HasUpdatePolicy() {
		return r.image.AddUpdater(r.System)
	}
	return nil
}

func (r *release) writeUpdate(ctx context.Context, w io.Writer) error {
	system, err := r.build(ctx)
	if err != nil {
		return err
	}
	rootSize := system.Verity.Blocks * bootdisk.BlockSize
	return r.sign(w, signed.System, []signed.File{
		{Name: signed.Root, Data: system.Slot[:rootSize]},
		{Name: signed.Hashes, Data: system.Slot[rootSize:]},
		{Name: signed.Kernel, Data: system.Kernel},
	})
}

func (r *release) writePolicyUpdate(w io.Writer) error {
	var files []signed.File
	for _, name := range layout.PolicyFiles {
		if f, found := r.image.Open("/" + name); found {
			files = append(files, signed.File{Name: name, Data: f.Data})
		}
	}
	return r.sign(w, signed.Policy, files)
}

func (r *release) sign(w io.Writer, kind signed.Kind, files []signed.File) error {
	id, debug := r.identity, r.System.Variant == image.Debug
	target := signed.Target{Product: id.Product, Arch: id.Arch, Release: id.Release, Debug: debug}
	return signed.Write(w, r.Keys.Update, kind, target, files...)
}
