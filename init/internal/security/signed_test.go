package security

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/bootdisk"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/config/signed"
)

func TestWhichOverridesNeedASignature(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	stranger := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	identity, err := json.Marshal(bootdisk.Identity{
		Format: bootdisk.IdentityFormat, Product: "box", Arch: "amd64", Release: 7,
		Key: key.Public().(ed25519.PublicKey),
	})
	if err != nil {
		t.Fatal(err)
	}
	manifest := func(key ed25519.PrivateKey, release uint64, policy string) string {
		m := signed.Manifest{
			Kind: signed.Policy, Target: signed.Target{Product: "box", Arch: "amd64", Release: release},
			Parts: []signed.Part{signed.PartOf(layout.Policy, []byte(policy))},
		}
		return string(m.Sign(key))
	}
	type files = map[string]string
	disk := func(variant, manifest string) files {
		all := files{bootdisk.IdentityPath: string(identity), layout.Variant: variant + "\n"}
		if manifest != "" {
			all[signed.OverrideManifest] = manifest
		}
		return all
	}
	for name, c := range map[string]struct {
		files   files
		refusal string
	}{
		"another image":            {files{layout.Variant: "user\n"}, ""},
		"a debug disk":             {disk("debug", ""), ""},
		"signed":                   {disk("user", manifest(key, 7, "policy")), ""},
		"unsigned":                 {disk("user", ""), "no such file"},
		"another signer":           {disk("user", manifest(stranger, 7, "policy")), "another signer"},
		"another release":          {disk("user", manifest(key, 6, "policy")), "release 6"},
		"another file":             {disk("user", manifest(key, 7, "other")), "not the file that was signed"},
		"a tree that asks, no key": {files{layout.Variant: "debug\n", layout.SignedOverrides: ""}, "has no key"},
	} {
		t.Run(name, func(t *testing.T) {
			root := t.TempDir()
			for path, text := range c.files {
				if err := os.MkdirAll(filepath.Dir(root+path), 0o755); err != nil {
					t.Fatal(err)
				}
				if err := os.WriteFile(root+path, []byte(text), 0o644); err != nil {
					t.Fatal(err)
				}
			}
			if err := new(bundle).checkSignature(root); err != nil {
				t.Errorf("the image's own files: %v", err)
			}
			b := bundle{overrides: map[string]overrideFile{layout.Policy: {raw: []byte("policy")}}}
			err := b.checkSignature(root)
			if (err == nil) != (c.refusal == "") || err != nil && !strings.Contains(err.Error(), c.refusal) {
				t.Errorf("got %v, want a refusal with %q", err, c.refusal)
			}
		})
	}
}
