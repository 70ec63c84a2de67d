// Package keys keeps the keys that sign a system's apps and releases, and writes the apps' certificates
// into mac_permissions.xml as keys.conf directs.
package keys

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/textfile"
)

// A key is two files, named as Android and apksigner name them.
const (
	CertificateSuffix = ".x509.pem"
	PrivateSuffix     = ".pk8"
)

// DefaultDir returns the key folder of the built-in system.
// It is state rather than cache: without its keys, installed apps cannot be updated.
func DefaultDir() (string, error) {
	state := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(state) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("no folder for the app signing keys: set XDG_STATE_HOME (%w)", err)
		}
		state = filepath.Join(home, ".local", "state")
	}
	return filepath.Join(state, "seinit", "keys"), nil
}

// TreeDir returns the key folder of a system tree.
func TreeDir(dir string) string { return filepath.Join(dir, tree.KeysDir) }

// DirFor returns the key folder for a folder of policy source: that of the system tree
// which it is part of, else DefaultDir.
func DirFor(source string) (string, error) {
	source, err := filepath.Abs(source)
	if err != nil {
		return "", err
	}
	if dir := filepath.Dir(source); tree.Is(dir) && filepath.Base(source) == tree.PolicyDir {
		return TreeDir(dir), nil
	}
	return DefaultDir()
}

// Ensure makes the named key in dir, unless its certificate is there already.
// P-256 takes microseconds to make, where RSA would be felt in a first boot.
func Ensure(dir, name string) error {
	return ensure(dir, name, func() (crypto.Signer, error) { return ecdsa.GenerateKey(elliptic.P256(), rand.Reader) })
}

func ensure(dir, name string, newKey func() (crypto.Signer, error)) error {
	base := filepath.Join(dir, name)
	missing := func() bool {
		_, err := os.Lstat(base + CertificateSuffix)
		return errors.Is(err, fs.ErrNotExist)
	}
	if !missing() {
		return nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	folder, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer folder.Close()
	// Two first boots at once must not end with one's key and the other's certificate.
	if err := unix.Flock(int(folder.Fd()), unix.LOCK_EX); err != nil {
		return fmt.Errorf("lock %s: %w", dir, err)
	}
	if !missing() {
		return nil
	}
	if _, err := os.Lstat(base + PrivateSuffix); err == nil {
		return fmt.Errorf("%s has no certificate %s: restore that, or remove the key to have a new pair made",
			base+PrivateSuffix, name+CertificateSuffix)
	}
	private, certificate, err := generate(name, newKey)
	if err != nil {
		return err
	}
	err = create(filepath.Join(dir, ".gitignore"), []byte("*"+PrivateSuffix+"\n"), 0o644)
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	if err := create(base+PrivateSuffix, private, 0o600); err != nil {
		return err
	}
	encoded := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	if err := create(base+CertificateSuffix, encoded, 0o644); err != nil {
		return errors.Join(err, os.Remove(base+PrivateSuffix))
	}
	return nil
}

// create makes a file appear whole, since readers take no lock, and never replaces one.
func create(path string, data []byte, mode fs.FileMode) error {
	f, err := durable.Create(path, mode)
	if err != nil {
		return err
	}
	defer f.Discard()
	if _, err := f.Write(data); err != nil {
		return err
	}
	return f.CommitNew()
}

// generate returns a PKCS #8 key and its self-signed certificate, both in DER.
func generate(name string, newKey func() (crypto.Signer, error)) (private, certificate []byte, err error) {
	key, err := newKey()
	if err != nil {
		return nil, nil, err
	}
	now := time.Now()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: now, NotAfter: now.AddDate(100, 0, 0),
	}
	certificate, err = x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return nil, nil, err
	}
	private, err = x509.MarshalPKCS8PrivateKey(key)
	return private, certificate, err
}

// ReadCertificate reads a PEM file that holds one certificate.
func ReadCertificate(path string) (*x509.Certificate, error) {
	file, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	block, rest := pem.Decode([]byte(file.Text))
	if block == nil || block.Type != "CERTIFICATE" || strings.TrimSpace(string(rest)) != "" {
		return nil, fmt.Errorf("%s must hold one PEM certificate and nothing else", path)
	}
	certificate, err := x509.ParseCertificate(block.Bytes)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return certificate, nil
}

// Load reads the key and certificate whose paths are base and the two suffixes.
func Load(base string) (crypto.Signer, *x509.Certificate, error) {
	certificate, err := ReadCertificate(base + CertificateSuffix)
	if err != nil {
		return nil, nil, err
	}
	der, err := os.ReadFile(base + PrivateSuffix)
	if err != nil {
		return nil, nil, err
	}
	key, err := x509.ParsePKCS8PrivateKey(der)
	signer, ok := key.(crypto.Signer)
	if err != nil || !ok {
		return nil, nil, fmt.Errorf("%s is not an unencrypted PKCS #8 signing key in DER", base+PrivateSuffix)
	}
	public, ok := signer.Public().(interface{ Equal(crypto.PublicKey) bool })
	if !ok || !public.Equal(certificate.PublicKey) {
		return nil, nil, fmt.Errorf("%s is not the key of %s", base+PrivateSuffix, base+CertificateSuffix)
	}
	return signer, certificate, nil
}
