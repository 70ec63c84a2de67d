package apk_test

import (
	"archive/zip"
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"fmt"
	"log"
	"testing/fstest"

	"github.com/seinit/seinit/app/apk"
)

func Example() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	var archive bytes.Buffer
	w := zip.NewWriter(&archive)
	check(w.AddFS(fstest.MapFS{
		apk.ManifestName: {Data: []byte("name=com.example.hello\nprogram=hello\n")},
		"hello":          {Data: []byte("#!/system/bin/sh\necho hello\n")},
	}))
	check(w.Close())

	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(err)
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	check(err)
	certificate, err := x509.ParseCertificate(der)
	check(err)

	signed, err := apk.Sign(archive.Bytes(), key, certificate)
	check(err)
	p, err := apk.Open(bytes.NewReader(signed), int64(len(signed)))
	check(err)
	fmt.Println(p.Name, "has", len(p.Certificates), "signer")
	// Output: com.example.hello has 1 signer
}
