package security

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/signed"
	"github.com/seinit/seinit/internal/sys/bounded"
	"github.com/seinit/seinit/textfile"
)

// needsSignature reports whether the image under root loads only overrides that are signed for it:
// the user variant of a disk, and any image whose tree asks for that. A file that cannot be examined counts as there.
func needsSignature(root string) bool {
	has := func(path string) bool {
		_, err := os.Lstat(root + path)
		return !errors.Is(err, fs.ErrNotExist)
	}
	return has(layout.SignedOverrides) || has(bootdisk.IdentityPath) && !isDebug(root)
}

func isDebug(root string) bool {
	variant, _ := os.ReadFile(root + layout.Variant) // without the file, the stricter variant holds
	return layout.IsDebug(variant)
}

// checkSignature refuses an override that needs a signature, unless the bytes that were read are one signed set.
func (b *bundle) checkSignature(root string) error {
	if !b.isOverride() || !needsSignature(root) {
		return nil
	}
	if err := b.verify(root); err != nil {
		return fmt.Errorf("the override is not signed for this image: %w", err)
	}
	return nil
}

func (b *bundle) verify(root string) error {
	text, err := os.ReadFile(root + bootdisk.IdentityPath)
	if err != nil {
		return fmt.Errorf("the image has no key: %w", err)
	}
	id, err := bootdisk.ParseIdentity(text)
	if err != nil {
		return err
	}
	f, err := textfile.OpenTrusted(root + signed.OverrideManifest)
	if err != nil {
		return err
	}
	defer f.Close()
	manifest, err := bounded.ReadAll(f, signed.MaxManifest, f.Name())
	if err != nil {
		return err
	}
	files := map[string][]byte{}
	for name, file := range b.overrides {
		files[name] = file.raw
	}
	running := signed.Target{Product: id.Product, Arch: id.Arch, Release: id.Release, Debug: isDebug(root)}
	return signed.VerifyOverride(manifest, id.Key, running, files)
}
