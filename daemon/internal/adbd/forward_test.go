package adbd

import (
	"fmt"
	"io"
	"net"
	"os"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

func TestForwardToAUnixSocket(t *testing.T) {
	abstract, path := fmt.Sprint("seinit-forward-", os.Getpid()), t.TempDir()+"/socket"
	for _, c := range []struct{ service, argument, address string }{
		{"localabstract", abstract, "@" + abstract}, {"localfilesystem", path, path},
	} {
		listener := must.Get(net.Listen("unix", c.address))
		defer listener.Close()
		go func() {
			if conn, err := listener.Accept(); err == nil {
				_, _ = io.CopyN(conn, conn, 5)
				conn.Close()
			}
		}()
		host, stream := net.Pipe()
		must.Do(t, host.SetDeadline(time.Now().Add(wait.Limit)))
		go services[c.service](t.Context(), c.argument, stream)
		fmt.Fprint(host, "hello")
		if answer, err := io.ReadAll(host); string(answer) != "hello" || err != nil {
			t.Errorf("%s: got %q and %v", c.service, answer, err)
		}
	}
}
