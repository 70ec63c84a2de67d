package apps

import (
	"archive/zip"
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"
	"testing"

	"github.com/seinit/seinit/app/apk"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// A shelf is a system tree and a folder of packages signed with its keys.
type shelf struct {
	t            testing.TB
	system, apks string
}

func newShelf(t testing.TB, additions map[string]string) shelf {
	return shelf{t, rig.System(t, additions), t.TempDir()}
}

// bootArgs boot the system with the packages in /apks.
func (s shelf) bootArgs(more ...string) []string {
	return append([]string{s.system, "--add", s.apks + ":/apks"}, more...)
}

// pack makes FILE.apk, whose program is the given script.
func (s shelf) pack(file, key, manifest, script string) string {
	s.t.Helper()
	dir := filepath.Join(s.t.TempDir(), "my app, é")
	rig.Write(s.t, filepath.Join(dir, "manifest"), "program=main\n"+manifest)
	rig.Write(s.t, filepath.Join(dir, "main"), "#!/system/bin/sh\n"+script)
	return s.packFolder(file, key, dir)
}

func (s shelf) packFolder(file, key, dir string) string {
	s.t.Helper()
	out := filepath.Join(s.apks, file+".apk")
	rig.Seinit(s.t, "app", "pack", dir, "--system", s.system, "--key", key, "-o", out).OK(s.t)
	return out
}

// forge makes FILE.apk of names and contents that 'seinit app pack' would refuse. With no key it is unsigned.
func (s shelf) forge(file, key string, entries ...string) {
	s.t.Helper()
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for i := 0; i < len(entries); i += 2 {
		entry, err := w.Create(entries[i])
		must.Do(s.t, err)
		_, err = entry.Write([]byte(entries[i+1]))
		must.Do(s.t, err)
	}
	must.Do(s.t, w.Close())
	data := archive.Bytes()
	if key != "" {
		private, err := x509.ParsePKCS8PrivateKey([]byte(rig.Read(s.t, s.key(key)+".pk8")))
		must.Do(s.t, err)
		data, err = apk.Sign(data, private.(crypto.Signer), certificate(s.t, s.key(key)))
		must.Do(s.t, err)
	}
	must.Do(s.t, os.WriteFile(filepath.Join(s.apks, file+".apk"), data, 0o644))
}

func (s shelf) key(name string) string { return filepath.Join(s.system, "keys", name) }

func certificate(t testing.TB, key string) *x509.Certificate {
	t.Helper()
	block, _ := pem.Decode([]byte(rig.Read(t, key+".x509.pem")))
	parsed, err := x509.ParseCertificate(block.Bytes)
	must.Do(t, err)
	return parsed
}
