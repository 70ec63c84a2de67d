package apk

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	_ "crypto/sha256" // for crypto.SHA256
	_ "crypto/sha512" // for crypto.SHA512
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"slices"
)

// An algorithm is the scheme's number for a kind of signature and the hash of the content.
type algorithm uint32

const (
	rsaPSSSHA256   algorithm = 0x101
	rsaPSSSHA512   algorithm = 0x102
	rsaPKCS1SHA256 algorithm = 0x103
	rsaPKCS1SHA512 algorithm = 0x104
	ecdsaSHA256    algorithm = 0x201
	ecdsaSHA512    algorithm = 0x202
)

// hash returns 0 for an algorithm that is not supported.
func (a algorithm) hash() crypto.Hash {
	switch a {
	case rsaPSSSHA256, rsaPKCS1SHA256, ecdsaSHA256:
		return crypto.SHA256
	case rsaPSSSHA512, rsaPKCS1SHA512, ecdsaSHA512:
		return crypto.SHA512
	}
	return 0
}

func (a algorithm) verifies(key crypto.PublicKey, data, signature []byte) bool {
	digest := sum(a.hash(), data)
	switch key := key.(type) {
	case *ecdsa.PublicKey:
		return (a == ecdsaSHA256 || a == ecdsaSHA512) && ecdsa.VerifyASN1(key, digest, signature)
	case *rsa.PublicKey:
		if a == rsaPSSSHA256 || a == rsaPSSSHA512 {
			return rsa.VerifyPSS(key, a.hash(), digest, signature,
				&rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash}) == nil
		}
		return (a == rsaPKCS1SHA256 || a == rsaPKCS1SHA512) &&
			rsa.VerifyPKCS1v15(key, a.hash(), digest, signature) == nil
	}
	return false
}

// Sign returns a signed copy of a zip that has no signature yet. The key is ECDSA or RSA.
func Sign(archive []byte, key crypto.Signer, certificate *x509.Certificate) ([]byte, error) {
	var a algorithm
	switch key.Public().(type) {
	case *ecdsa.PublicKey:
		a = ecdsaSHA256
	case *rsa.PublicKey:
		a = rsaPKCS1SHA256
	default:
		return nil, errors.New("only an ECDSA or RSA key can sign a package")
	}
	s, err := split(bytes.NewReader(archive), int64(len(archive)))
	if err != nil {
		return nil, err
	}
	digest, err := s.digest(a.hash())
	if err != nil {
		return nil, err
	}
	list := func(value []byte) []byte { return prefixed(prefixed(le.AppendUint32(nil, uint32(a)), prefixed(value))) }
	signed := slices.Concat(list(digest), prefixed(prefixed(certificate.Raw)), prefixed())
	signature, err := key.Sign(rand.Reader, sum(a.hash(), signed), a.hash())
	if err != nil {
		return nil, err
	}
	block := signingBlock(prefixed(prefixed(prefixed(signed), list(signature),
		prefixed(certificate.RawSubjectPublicKeyInfo))))
	return slices.Concat(archive[:s.entries.Size()], block, s.directory,
		s.endAt(s.entries.Size()+int64(len(block)))), nil
}

// verify checks every signer of a zip and returns their certificates, sorted.
func verify(r io.ReaderAt, size int64) ([][]byte, error) {
	const maxSigners = 10
	s, err := split(r, size)
	if err != nil {
		return nil, err
	}
	value, err := s.takeSigners()
	if err != nil {
		return nil, err
	}
	list, err := fields(value, 1)
	if err != nil {
		return nil, err
	}
	signers, err := fields(list[0], -1)
	switch {
	case err != nil:
		return nil, err
	case len(signers) == 0:
		return nil, errUnsigned
	case len(signers) > maxSigners:
		return nil, fmt.Errorf("the package has more than the limit of %d signers", maxSigners)
	}
	var certificates [][]byte
	digests := map[crypto.Hash][]byte{}
	for _, signer := range signers {
		certificate, claim, err := verifySigner(signer)
		if err != nil {
			return nil, err
		}
		hash := claim.algorithm.hash()
		if digests[hash] == nil {
			digests[hash], err = s.digest(hash)
			if err != nil {
				return nil, err
			}
		}
		if !bytes.Equal(digests[hash], claim.value) {
			return nil, errors.New("the package was changed after it was signed")
		}
		certificates = append(certificates, certificate)
	}
	slices.SortFunc(certificates, bytes.Compare)
	return slices.CompactFunc(certificates, bytes.Equal), nil
}

// A record is a signature or a digest.
type record struct {
	algorithm algorithm
	value     []byte
}

func records(b []byte) ([]record, error) {
	list, err := fields(b, -1)
	if err != nil {
		return nil, err
	}
	all := make([]record, len(list))
	for i, item := range list {
		if len(item) < 4 {
			return nil, errDamaged
		}
		value, err := fields(item[4:], 1)
		if err != nil {
			return nil, err
		}
		all[i] = record{algorithm(le.Uint32(item)), value[0]}
	}
	return all, nil
}

// verifySigner checks one signer's strongest signature, and returns the digest that it vouches for.
func verifySigner(signer []byte) (certificate []byte, digest record, err error) {
	parts, err := fields(signer, 3)
	if err != nil {
		return nil, digest, err
	}
	signed, publicKey := parts[0], parts[2]
	signatures, err := records(parts[1])
	if err != nil {
		return nil, digest, err
	}
	best, strongest := 0, crypto.Hash(0)
	for i, s := range signatures {
		if s.algorithm.hash() > strongest {
			best, strongest = i, s.algorithm.hash()
		}
	}
	if strongest == 0 {
		return nil, digest, errors.New("the package is signed with neither ECDSA nor RSA")
	}
	// 16384-bit RSA is the scheme's largest key. A larger one would only keep the installer busy.
	const maxKeySize = 16384/8 + 64
	key, err := x509.ParsePKIXPublicKey(publicKey)
	if err != nil || len(publicKey) > maxKeySize {
		return nil, digest, errDamaged
	}
	if !signatures[best].algorithm.verifies(key, signed, signatures[best].value) {
		return nil, digest, errors.New("the package's signature is not valid")
	}

	parts, err = fields(signed, 3)
	if err != nil {
		return nil, digest, err
	}
	digests, err := records(parts[0])
	if err != nil {
		return nil, digest, err
	}
	// The list of signatures is not itself signed. This shows that no stronger one was removed from it.
	if !slices.EqualFunc(digests, signatures, func(a, b record) bool { return a.algorithm == b.algorithm }) {
		return nil, digest, errors.New("a signature was added to the package or removed from it")
	}
	chain, err := fields(parts[1], 1)
	if err != nil {
		return nil, digest, err
	}
	const maxCertificateSize = 16 << 10
	if len(chain[0]) > maxCertificateSize {
		return nil, digest, fmt.Errorf("the signer's certificate is larger than the limit of %d KiB",
			maxCertificateSize>>10)
	}
	parsed, err := x509.ParseCertificate(chain[0])
	if err != nil {
		return nil, digest, fmt.Errorf("the signer's certificate: %w", err)
	}
	// Certificates are public: anyone can put the platform's beside a key of their own.
	if !bytes.Equal(parsed.RawSubjectPublicKeyInfo, publicKey) {
		return nil, digest, errors.New("the package was not signed with the key of its certificate")
	}
	return chain[0], digests[best], nil
}
