package keys

import (
	"cmp"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
)

// The names of the keys that sign a release.
const (
	SecureBootName = "secureboot"
	UpdateName     = "update"
)

// Release holds the keys that sign a disk and its updates.
type Release struct {
	SecureBoot  string // the path of its two files, less their suffixes
	Certificate *x509.Certificate
	Update      ed25519.PrivateKey
	// Secrets holds a part of each private key that any copy of it in DER has too.
	Secrets [][]byte
}

// DirOfSystem returns the key folder of a system tree, or with none that of the default system.
func DirOfSystem(tree string) (string, error) {
	if tree == "" {
		return DefaultDir()
	}
	return TreeDir(tree), nil
}

// EnsureRelease makes those of the keys that dir lacks.
func EnsureRelease(dir string) error {
	// RSA with 2048 bits is what every firmware takes.
	newRSA := func() (crypto.Signer, error) { return rsa.GenerateKey(rand.Reader, 2048) }
	newEd25519 := func() (crypto.Signer, error) {
		_, key, err := ed25519.GenerateKey(rand.Reader)
		return key, err
	}
	return cmp.Or(ensure(dir, SecureBootName, newRSA), ensure(dir, UpdateName, newEd25519))
}

// LoadRelease reads the keys from dir.
func LoadRelease(dir string) (*Release, error) {
	bootBase, updateBase := filepath.Join(dir, SecureBootName), filepath.Join(dir, UpdateName)
	bootSigner, certificate, bootErr := Load(bootBase)
	updateSigner, _, updateErr := Load(updateBase)
	if err := cmp.Or(bootErr, updateErr); errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w; a system takes only updates that are signed with the keys that it was built with, "+
			"so restore %s.* and %s.* in %s", err, SecureBootName, UpdateName, dir)
	} else if err != nil {
		return nil, err
	}
	boot, ok := bootSigner.(*rsa.PrivateKey)
	if !ok {
		return nil, fmt.Errorf("%s is no RSA key, which Secure Boot needs", bootBase+PrivateSuffix)
	}
	update, ok := updateSigner.(ed25519.PrivateKey)
	if !ok {
		return nil, fmt.Errorf("%s is no Ed25519 key, which updates need", updateBase+PrivateSuffix)
	}
	return &Release{bootBase, certificate, update, [][]byte{boot.D.Bytes(), update.Seed()}}, nil
}
