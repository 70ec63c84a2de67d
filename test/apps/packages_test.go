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

// A fixture is a system tree and a folder of packages signed with its keys.
type fixture struct {
	t            testing.TB
	system, apks string
}

func newFixture(t testing.TB, additions map[string]string) fixture {
	return fixture{t, rig.System(t, additions), t.TempDir()}
}

// bootArgs boot the system with the packages in /apks.
func (f fixture) bootArgs(more ...string) []string {
	return append([]string{f.system, "--add", f.apks + ":/apks"}, more...)
}

// pack makes FILE.apk, whose program is the given script.
func (f fixture) pack(file, key, manifest, script string) string {
	f.t.Helper()
	dir := filepath.Join(f.t.TempDir(), "my app, é")
	rig.Write(f.t, filepath.Join(dir, "manifest"), "program=main\n"+manifest)
	rig.Write(f.t, filepath.Join(dir, "main"), "#!/system/bin/sh\n"+script)
	return f.packFolder(file, key, dir)
}

func (f fixture) packFolder(file, key, dir string) string {
	f.t.Helper()
	out := filepath.Join(f.apks, file+".apk")
	rig.Seinit(f.t, "app", "pack", dir, "--system", f.system, "--key", key, "-o", out).OK(f.t)
	return out
}

// forge makes FILE.apk of names and contents that 'seinit app pack' would refuse. With no key it is unsigned.
func (f fixture) forge(file, key string, entries ...string) {
	f.t.Helper()
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	for i := 0; i < len(entries); i += 2 {
		entry, err := w.Create(entries[i])
		must.Do(f.t, err)
		_, err = entry.Write([]byte(entries[i+1]))
		must.Do(f.t, err)
	}
	must.Do(f.t, w.Close())
	data := archive.Bytes()
	if key != "" {
		private, err := x509.ParsePKCS8PrivateKey([]byte(rig.Read(f.t, f.key(key)+".pk8")))
		must.Do(f.t, err)
		data, err = apk.Sign(data, private.(crypto.Signer), certificate(f.t, f.key(key)))
		must.Do(f.t, err)
	}
	must.Do(f.t, os.WriteFile(filepath.Join(f.apks, file+".apk"), data, 0o644))
}

func (f fixture) key(name string) string { return filepath.Join(f.system, "keys", name) }

func certificate(t testing.TB, key string) *x509.Certificate {
	t.Helper()
	block, _ := pem.Decode([]byte(rig.Read(t, key+".x509.pem")))
	parsed, err := x509.ParseCertificate(block.Bytes)
	must.Do(t, err)
	return parsed
}
