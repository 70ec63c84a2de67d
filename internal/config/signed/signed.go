// Package signed reads and writes updates: a manifest with an Ed25519 signature, and then the parts that it lists.
package signed

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha512"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
)

// A Kind says what an update replaces.
type Kind string

// The kinds of update.
const (
	System Kind = "system" // has the parts Root, Hashes and Kernel, in that order
	Policy Kind = "policy" // has parts named as in layout.PolicyFiles, in that order
)

// The parts of a system update.
const (
	Root   = "root"
	Hashes = "hashes"
	Kernel = "kernel"
)

// OverrideManifest is where the manifest of a policy update lies, beside the files that it lists.
const OverrideManifest = layout.Override + "/manifest"

// MaxManifest limits a manifest's size in bytes, with its signature.
const MaxManifest = 4096

const (
	magic           = "seinit-update "
	header          = magic + "1\n"
	targetFormat    = "kind %s\nproduct %q\narch %s\nrelease %d\ndebug %t\n"
	signaturePrefix = "signature "
)

// A Target is the system that an update is for. Release is the new release of a system update,
// and for a policy update the one release that may load it.
type Target struct {
	Product, Arch string
	Release       uint64
	Debug         bool // the variant
}

// A Part is one file of an update.
type Part struct {
	Name string
	Size int64
	// A 64-bit processor that has instructions for neither takes a third less time for SHA-512 than for SHA-256.
	Sum [sha512.Size]byte
}

// PartOf describes a file.
func PartOf(name string, data []byte) Part { return Part{name, int64(len(data)), sha512.Sum512(data)} }

// A Manifest is what the signature covers.
type Manifest struct {
	Kind Kind
	Target
	Parts []Part
}

func (m *Manifest) encode() []byte {
	text := fmt.Appendf(nil, header+targetFormat, m.Kind, m.Product, m.Arch, m.Release, m.Debug)
	for _, p := range m.Parts {
		text = fmt.Appendf(text, "part %s %d %x\n", p.Name, p.Size, p.Sum)
	}
	return text
}

// Sign returns the manifest's text, with its signature. An update is that, followed by the parts.
func (m *Manifest) Sign(key ed25519.PrivateKey) []byte {
	text := m.encode()
	return fmt.Appendf(text, "%s%x\n", signaturePrefix, ed25519.Sign(key, text))
}

func checkHeader(line string) error {
	switch {
	case line == header:
		return nil
	case strings.HasPrefix(line, magic):
		return errors.New("the update is damaged, or in a later release's format")
	}
	return errors.New("this is not an update: it does not start with " + strings.TrimSpace(header))
}

// Verify returns the manifest in text if key has signed it. It parses nothing before that is known.
func Verify(text []byte, key ed25519.PublicKey) (*Manifest, error) {
	if len(key) != ed25519.PublicKeySize {
		return nil, errors.New("this image has no key for updates")
	}
	if err := checkHeader(string(text[:bytes.IndexByte(text, '\n')+1])); err != nil {
		return nil, err
	}
	body := text[:bytes.LastIndex(text, []byte("\n"+signaturePrefix))+1]
	last := string(text[len(body):])
	// Digits that do not decode fail the comparison.
	signature, _ := hex.DecodeString(strings.TrimSpace(strings.TrimPrefix(last, signaturePrefix)))
	if last != fmt.Sprintf("%s%x\n", signaturePrefix, signature) || !ed25519.Verify(key, body, signature) {
		return nil, errors.New("the signature is wrong: the update has another signer, or is damaged")
	}
	return parse(string(body))
}

func parse(body string) (*Manifest, error) {
	var m Manifest
	r := strings.NewReader(body)
	// What does not scan fails the comparison below.
	_, _ = fmt.Fscanf(r, header+targetFormat, &m.Kind, &m.Product, &m.Arch, &m.Release, &m.Debug)
	var names []string
	for r.Len() > 0 {
		var p Part
		var sum []byte
		if _, err := fmt.Fscanf(r, "part %s %d %x\n", &p.Name, &p.Size, &sum); err != nil || p.Size < 0 {
			break
		}
		copy(p.Sum[:], sum)
		m.Parts, names = append(m.Parts, p), append(names, p.Name)
	}
	if string(m.encode()) != body {
		return nil, errors.New("the update's manifest is signed, but malformed")
	}
	if !m.Kind.allows(names) {
		return nil, fmt.Errorf("an update of the kind %q cannot have the parts %q", m.Kind, names)
	}
	return &m, nil
}

func (k Kind) allows(names []string) bool {
	switch k {
	case System:
		return slices.Equal(names, []string{Root, Hashes, Kernel})
	case Policy:
		absent := func(name string) bool { return !slices.Contains(names, name) }
		return len(names) > 0 && slices.Equal(names, slices.DeleteFunc(slices.Clone(layout.PolicyFiles), absent))
	}
	return false
}

// Fits says why the running system may not take the update.
func (m *Manifest) Fits(running Target) error {
	switch {
	case m.Product != running.Product:
		return fmt.Errorf("the update is for the product %q, and this is %q", m.Product, running.Product)
	case m.Arch != running.Arch:
		return fmt.Errorf("the update is for the architecture %s, and this is %s", m.Arch, running.Arch)
	case m.Kind == System && m.Release <= running.Release:
		return fmt.Errorf("release %d is not newer than the running release %d", m.Release, running.Release)
	case m.Kind == Policy && m.Release != running.Release:
		return fmt.Errorf("the policy is for release %d, and this is release %d", m.Release, running.Release)
	case m.Kind == Policy && m.Debug && !running.Debug:
		return errors.New("the policy is for the debug variant, and this is the user variant")
	}
	return nil
}

// VerifyOverride checks that files, by the names in layout.PolicyFiles, are byte for byte one whole policy update
// for the running system. manifest is the content of OverrideManifest.
func VerifyOverride(manifest []byte, key ed25519.PublicKey, running Target, files map[string][]byte) error {
	m, err := Verify(manifest, key)
	if err != nil {
		return err
	}
	if m.Kind != Policy {
		return errors.New("the manifest is not that of a policy update")
	}
	if err := m.Fits(running); err != nil {
		return err
	}
	for _, p := range m.Parts {
		if _, found := files[p.Name]; !found {
			return fmt.Errorf("the signed file %s is missing", p.Name)
		}
	}
	for name, data := range files {
		if !slices.Contains(m.Parts, PartOf(name, data)) {
			return fmt.Errorf("%s is not the file that was signed", name)
		}
	}
	return nil
}
