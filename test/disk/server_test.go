package disk_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/test/internal/rig"
)

// hostInGuest is where a guest with --network finds this machine's loopback address.
const hostInGuest = "10.0.2.2"

// serve offers files as /NAME, and their beginnings as /cut/NAME and /stalled/NAME. It returns lines for
// a script, which put the two servers' URLs into $http and $https, and the certificate into /tmp/ca.
func serve(t *testing.T, files map[string]string) string {
	t.Helper()
	contents := map[string]string{}
	for name, file := range files {
		contents[name] = rig.Read(t, file)
	}
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fault, name := path.Split(r.URL.Path)
		content := contents[name]
		w.Header().Set("Content-Length", fmt.Sprint(len(content)))
		if fault != "/" {
			content = content[:100_000]
		}
		fmt.Fprint(w, content)
		if fault == "/stalled/" {
			_ = http.NewResponseController(w).Flush() // the client may have left
			<-r.Context().Done()
		}
	})

	public, private, err := ed25519.GenerateKey(rand.Reader)
	must.Do(t, err)
	template := &x509.Certificate{
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
		IPAddresses: []net.IP{net.ParseIP(hostInGuest)},
	}
	certificate := must.Get(x509.CreateCertificate(rand.Reader, template, template, public, private))
	plain, secure := httptest.NewServer(handler), httptest.NewUnstartedServer(handler)
	secure.TLS = &tls.Config{Certificates: []tls.Certificate{{Certificate: [][]byte{certificate}, PrivateKey: private}}}
	secure.StartTLS()
	t.Cleanup(plain.Close)
	t.Cleanup(secure.Close)
	urls := strings.ReplaceAll("http="+plain.URL+" https="+secure.URL, "127.0.0.1", hostInGuest)
	return fmt.Sprintf("%s\necho '%s' >/tmp/ca\n",
		urls, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}))
}
