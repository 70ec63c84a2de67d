package apps

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	mathrand "math/rand/v2"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/seinit/seinit/app/apk"
	"github.com/seinit/seinit/internal/testenv/corpus"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

func apksigner(t *testing.T, args ...string) rig.Result {
	t.Helper()
	return rig.Run(t, exec.CommandContext(t.Context(), "apksigner", args...))
}

func writeKey(t *testing.T, base string, key crypto.Signer) {
	template := &x509.Certificate{Subject: pkix.Name{CommonName: filepath.Base(base)}}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must.Do(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	must.Do(t, err)
	rig.Write(t, base+".pk8", string(private))
	rig.Write(t, base+".x509.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})))
}

func TestAgainstApksigner(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	must.Do(t, err)
	writeKey(t, f.key("rsa"), rsaKey)
	p384, err := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	must.Do(t, err)
	writeKey(t, f.key("p384"), p384) // for which apksigner digests with SHA-512

	// Several digest chunks, and the longest name.
	noise := make([]byte, 2<<20)
	_, _ = mathrand.NewChaCha8([32]byte{}).Read(noise)
	name := strings.Repeat("n", 128)
	var ours string
	for _, key := range []string{"platform", "rsa"} {
		ours = f.pack(key, key, "name="+name, string(noise))
		rig.Contains(t, apksigner(t, "verify", "--verbose", "--print-certs", ours).OK(t).Stdout,
			"(APK Signature Scheme v2): true", fmt.Sprintf("%x", sha256.Sum256(certificate(t, f.key(key)).Raw)))
	}

	for _, keys := range [][]string{{"platform"}, {"rsa", "p384"}} {
		theirs := filepath.Join(t.TempDir(), "theirs.apk")
		v3 := fmt.Sprint("--v3-signing-enabled=", len(keys) == 1)
		args := []string{"sign", "--in", ours, "--out", theirs, v3, "--v4-signing-enabled=false"}
		var want [][]byte
		for i, key := range keys {
			if i > 0 {
				args = append(args, "--next-signer")
			}
			args = append(args, "--key", f.key(key)+".pk8", "--cert", f.key(key)+".x509.pem")
			want = append(want, certificate(t, f.key(key)).Raw)
		}
		apksigner(t, args...).OK(t)
		data := []byte(rig.Read(t, theirs))
		p, err := apk.Open(bytes.NewReader(data), int64(len(data)))
		must.Do(t, err)
		slices.SortFunc(want, bytes.Compare)
		if p.Name != name || !slices.EqualFunc(p.Certificates, want, bytes.Equal) {
			t.Errorf("signed with %s: got %s with %d other certificates", keys, p.Name, len(p.Certificates))
		}
		data[len(data)/2]++
		if _, err := apk.Open(bytes.NewReader(data), int64(len(data))); err == nil {
			t.Errorf("signed with %s: a changed byte went unnoticed", keys)
		}
	}
}

func TestPackRefusals(t *testing.T) {
	t.Parallel()
	f := newFixture(t, nil)
	const manifest = "name=a\nprogram=p\n"
	for want, files := range map[string][]string{
		"manifest: no such file or directory; it needs": {"p", "#!/bin/sh\n"},
		`manifest:1: error: "../x" is not a package`:    {"manifest", "name=../x\nprogram=p\n"},
		"the manifest's program: open":                  {"manifest", manifest},
		"needs shared libraries":                        {"manifest", manifest, "p", rig.Read(t, "/bin/ls")},
		"neither an ELF program nor a script":           {"manifest", manifest, "p", "text"},
		"ends in a carriage return":                     {"manifest", manifest, "p", "#!/bin/sh\r\n"},
		"is a private key":                              {"manifest", manifest, "p", "#!/bin/sh\n", "keys/a.pk8", ""},
	} {
		dir := t.TempDir()
		for i := 0; i < len(files); i += 2 {
			rig.Write(t, filepath.Join(dir, files[i]), files[i+1])
		}
		r := rig.Seinit(t, "app", "pack", dir, "--system", f.system, "-o", filepath.Join(f.apks, "a.apk"))
		left, _ := filepath.Glob(filepath.Join(f.apks, "*"))
		if r.Status != 1 || !strings.Contains(r.Stderr, want) || left != nil {
			t.Errorf("want status 1, no file and %q; got %d, %v\n%s", want, r.Status, left, r)
		}
	}
}

func TestLabelApp(t *testing.T) {
	t.Parallel()
	rules := rig.File(t, "seapp_contexts",
		"user=system domain=s\nuser=_app seinfo=media domain=m type=t levelFrom=app\n")
	label := func(args ...string) rig.Result {
		return rig.Seinit(t, append([]string{"label", "app", "--contexts", rules}, args...)...)
	}
	label("--uid", "10001", "--seinfo", "media").Want(t, "domain\tu:r:m:s0:c1,c256\ndata\tu:object_r:t:s0:c1,c256")
	label("--uid", "101000").Want(t, "domain\tu:r:s:s0\ndata\t<<none>>")
	rig.Contains(t, label("--uid", "1000", "--json").OK(t).Stdout,
		`"reason": "no rule`, `"context": "u:r:s:s0"`, `"line": 1`)
	const nearMiss = "seapp_contexts:2, needs seinfo=media but finds default"
	if r := label("--uid", "10001"); r.Status != 1 || r.Stdout != "" || !strings.Contains(r.Stderr, nearMiss) {
		t.Errorf("status %d\n%s", r.Status, r)
	}
}

func TestLabelAppWithAndroid15(t *testing.T) {
	t.Parallel()
	r := rig.Seinit(t, "label", "app", "--contexts", corpus.Path(t, "android-15/seapp_contexts"),
		"--uid", "1010123", "--seinfo", "default:targetSdkVersion=34")
	r.Want(t, "domain\tu:r:untrusted_app:s0:c123,c256,c522,c768\ndata\tu:object_r:app_data_file:s0:c123,c256,c522,c768")
}
