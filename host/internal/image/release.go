package image

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"slices"
	"strconv"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/keys"
	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
)

const (
	productProperty = "ro.product.name"
	releaseProperty = "ro.build.version.incremental"
)

// MarkRelease gives the system its number, and tells it which updates to take.
func (im *Image) MarkRelease(release uint64, a arch.Arch, k *keys.Release) (bootdisk.Identity, error) {
	public, _ := k.Update.Public().(ed25519.PublicKey)
	id := bootdisk.Identity{
		Format: bootdisk.IdentityFormat, Arch: a.Name, Release: release, Key: public,
		Product: cmp.Or(im.startup().property(productProperty), "seinit"),
	}
	text, err := json.Marshal(id)
	if err != nil {
		return id, err
	}
	// Of two files that set a property, the later one wins.
	exists := func(name string) bool { return im.lookup(name) != nil }
	last := "/default.prop"
	for _, name := range layout.PropFiles(exists) {
		if exists(name) {
			last = name
		}
	}
	last, _ = im.resolve(last) // it exists, or is no link
	return id, cmp.Or(
		im.appendText(last, []byte("\n"+releaseProperty+"="+strconv.FormatUint(release, 10)+"\n")),
		im.WriteFile(bootdisk.IdentityPath, append(text, '\n'), false),
		im.refuseSecrets(k.Secrets))
}

// refuseSecrets returns an error if a file holds one of the private keys, in DER or PEM.
func (im *Image) refuseSecrets(secrets [][]byte) error {
	for f := range im.Files() {
		forms := [][]byte{f.Data}
		for block, rest := pem.Decode(f.Data); block != nil; block, rest = pem.Decode(rest) {
			forms = append(forms, block.Bytes)
		}
		for _, secret := range secrets {
			if slices.ContainsFunc(forms, func(form []byte) bool { return bytes.Contains(form, secret) }) {
				return fmt.Errorf("%s holds a private key that signs this system, and must not go into its image",
					cmp.Or(f.Origin, f.Path))
			}
		}
	}
	return nil
}
