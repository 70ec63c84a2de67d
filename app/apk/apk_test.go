package apk

import (
	"archive/zip"
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
)

type signer struct {
	key         *ecdsa.PrivateKey
	certificate *x509.Certificate
}

func newSigner() signer {
	key, template := must.Get(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), &x509.Certificate{}
	der := must.Get(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	return signer{key, must.Get(x509.ParseCertificate(der))}
}

func (s signer) sign(archive []byte) []byte { return must.Get(Sign(archive, s.key, s.certificate)) }

type entry struct {
	name, text string
	mode       fs.FileMode
	size       uint64 // what the zip claims, if not the truth
}

var (
	manifest = entry{name: "manifest", text: "name=a.b\nprogram=bin/p"}
	program  = entry{name: "bin/p", text: "#!/bin/sh"}
)

func zipOf(entries ...entry) []byte {
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for _, e := range entries {
		header, create := &zip.FileHeader{Name: e.name}, w.CreateHeader
		header.SetMode(e.mode | 0o600)
		if e.size != 0 {
			header.UncompressedSize64, header.CompressedSize64, create = e.size, uint64(len(e.text)), w.CreateRaw
		}
		must.Get(must.Get(create(header)).Write([]byte(e.text)))
	}
	must.Get(0, w.Close())
	return archive.Bytes()
}

func open(data []byte) (*Package, error) { return Open(bytes.NewReader(data), int64(len(data))) }

func TestRoundTrip(t *testing.T) {
	s, dir := newSigner(), t.TempDir()
	large := strings.Repeat("several digest chunks ", 100_000)
	p := must.Get(open(s.sign(zipOf(manifest, program, entry{name: "é, x/"}, entry{name: "large", text: large},
		entry{name: "suid", mode: fs.ModeSetuid | 0o777}))))
	want := Manifest{Name: "a.b", Program: "bin/p", Version: 1}
	if p.Manifest != want || len(p.Certificates) != 1 || !bytes.Equal(p.Certificates[0], s.certificate.Raw) {
		t.Errorf("got %+v", p)
	}
	must.Do(t, p.Extract(dir))
	for name, want := range map[string]fs.FileMode{
		"bin": fs.ModeDir | 0o755, "bin/p": 0o755, "é, x": fs.ModeDir | 0o755, "large": 0o644, "suid": 0o755,
	} {
		if got := must.Get(os.Stat(filepath.Join(dir, name))).Mode(); got != want {
			t.Errorf("%s: mode %v, want %v", name, got, want)
		}
	}
	if string(must.Get(os.ReadFile(filepath.Join(dir, "large")))) != large {
		t.Error("the content differs")
	}
}

func TestEveryByteIsProtected(t *testing.T) {
	signed := newSigner().sign(zipOf(manifest, program))
	for i := range signed {
		changed := slices.Clone(signed)
		changed[i] ^= 1
		if _, err := open(changed); err == nil {
			t.Errorf("a change of byte %d of %d went unnoticed", i, len(signed))
		}
		if _, err := open(signed[:i]); err == nil {
			t.Errorf("the first %d bytes passed for a package", i)
		}
	}
}

func TestRefusals(t *testing.T) {
	s, victim := newSigner(), newSigner()
	with := func(more ...entry) []byte { return s.sign(zipOf(append(more, manifest, program)...)) }
	named := func(text string) []byte { return s.sign(zipOf(entry{name: "manifest", text: text}, program)) }
	var many []entry
	for i := range maxEntries / 2 {
		many = append(many, entry{name: fmt.Sprint(i, "/f")})
	}
	borrowed := *victim.certificate
	borrowed.RawSubjectPublicKeyInfo = s.certificate.RawSubjectPublicKeyInfo
	for i, c := range []struct {
		data []byte
		want string
	}{
		{[]byte("text"), "not a zip file"},
		{zipOf(manifest, program), "no APK Signature Scheme v2 signature"},
		{bytes.Replace(with(), []byte("/bin/sh"), []byte("/bin/su"), 1), "changed after it was signed"},
		{append([]byte("prefix"), with()...), "directory is not where"},
		{signer{s.key, victim.certificate}.sign(zipOf(manifest, program)), "signature is not valid"},
		{signer{s.key, &borrowed}.sign(zipOf(manifest, program)), "not signed with the key of its certificate"},
		{with(entry{name: "../x"}), `"../x" is not a plain path`},
		{with(entry{name: "a/../../x"}), "not a plain path"},
		{with(entry{name: "/x"}), "not a plain path"},
		{with(entry{name: `..\x`}), "not a plain path"},
		{with(entry{name: "a\nb"}), "not a plain path"},
		{with(entry{name: strings.Repeat("a/", 128) + "b"}), "limit of 255 bytes"},
		{with(entry{name: "link", text: "/data", mode: fs.ModeSymlink}), "is a link"},
		{with(program), `two entries named "bin/p"`},
		{with(entry{name: "bin"}), `two entries named "bin"`},
		{with(entry{name: "a", size: MaxUnpacked / 2}, entry{name: "b", size: MaxUnpacked / 2}), "limit of 512 MiB"},
		{with(many...), "limit of 10000 files"},
		{s.sign(zipOf(program)), "no file named manifest"},
		{s.sign(zipOf(manifest)), "no file bin/p"},
		{named("name=../x\nprogram=bin/p"), `manifest:1: error: "../x" is not a package name`},
		{named("name=a\nprogram=../../bin/sh"), "manifest:2: error: \"../../bin/sh\" is not a plain path"},
		{named(strings.Repeat("#\n", 64<<10)), "limit of 64 KiB"},
	} {
		if _, err := open(c.data); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("case %d: got %v, want %s", i, err, c.want)
		}
	}
	if _, err := Open(nil, maxSize+1); err == nil || !strings.Contains(err.Error(), "limit of 256 MiB") {
		t.Errorf("an oversized package, which need not be read: %v", err)
	}
	liar := must.Get(open(with(entry{name: "liar", text: "more than one byte", size: 1})))
	if err := liar.Extract(t.TempDir()); err == nil {
		t.Error("an entry yielded more than its declared size")
	}
}

func TestTheLimitOfSigners(t *testing.T) {
	archive := zipOf(manifest, program)
	var signers []byte
	for count := 1; count <= 11; count++ {
		// All sign the same content, so their blocks can be joined.
		signed := newSigner().sign(archive)
		s := must.Get(split(bytes.NewReader(signed), int64(len(signed))))
		signers = append(signers, must.Get(fields(must.Get(s.takeSigners()), 1))[0]...)
		entries := slices.Concat(signed[:s.entries.Size()], signingBlock(prefixed(signers)))
		p, err := open(slices.Concat(entries, s.directory, s.endAt(int64(len(entries)))))
		if count <= 10 && (err != nil || len(p.Certificates) != count) {
			t.Errorf("%d signers: %v", count, err)
		} else if count > 10 && (err == nil || !strings.Contains(err.Error(), "limit of 10 signers")) {
			t.Errorf("%d signers: got %v", count, err)
		}
	}
}

func TestManifest(t *testing.T) {
	got, err := ParseManifest("m", []byte("\ufeff# caf\xe9\r\nname = a.b_2 \r\nprogram=my é\r\nversion=7 # why\r\n"+
		"\ttargetSdkVersion=34\r\nuser=system"))
	if want := (Manifest{"a.b_2", "my é", 7, 34, "system"}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
	for text, want := range map[string]string{
		"name=a":                           "m: error: there is no line program=",
		"name=a\nname=b":                   "m:2: error: name is given twice",
		"nome=a":                           `m:1: error: unknown key "nome"`,
		"name a":                           "expected key=value",
		"name=“a”":                         "m:1: error: curly quote",
		"version=1.0":                      "version must be a number",
		"user=0":                           "user must be the name",
		"name=a..b":                        "not a package name",
		"name=.staging":                    "not a package name",
		"name=a/b":                         "not a package name",
		"name=" + strings.Repeat("a", 129): "not a package name",
	} {
		if _, err := ParseManifest("m", []byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func FuzzManifest(f *testing.F) {
	f.Add([]byte(manifest.text + "\nversion=2\nuser=system"))
	f.Fuzz(func(t *testing.T, text []byte) {
		m, err := ParseManifest("m", text)
		if err == nil &&
			(!filepath.IsLocal(m.Program) || !filepath.IsLocal(m.Name) || filepath.Base(m.Name) != m.Name) {
			t.Errorf("accepted %+v", m)
		}
	})
}

// Each input is tried as it is, for the signing block, and signed, for what lies behind the signature.
func FuzzOpen(f *testing.F) {
	s := newSigner()
	f.Add(zipOf(manifest, program))
	f.Add(s.sign(zipOf(manifest, program)))
	f.Fuzz(func(t *testing.T, data []byte) {
		signed, _ := Sign(data, s.key, s.certificate) // nil if it is no zip
		for _, candidate := range [][]byte{data, signed} {
			if p, err := open(candidate); err == nil {
				for name := range p.files {
					if !filepath.IsLocal(name) {
						t.Errorf("accepted the entry %q", name)
					}
				}
			}
		}
	})
}
