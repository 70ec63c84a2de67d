package serve

import (
	"net"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/seinit/seinit/app/internal/wire"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

func TestSlowCallersStallNobodyAndAreBounded(t *testing.T) {
	allowedUIDs = []uint32{uint32(os.Getuid())}
	t.Chdir(t.TempDir()) // the path of a socket must be short
	address := &net.UnixAddr{Net: "unix", Name: "socket"}
	listener, err := net.ListenUnix("unix", address)
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	echo := Handler{MinArgs: 1, Run: func(c *Call) ([]string, error) { return c.Args, nil }}
	go func() { _ = (&Daemon{listener: listener}).Serve(2, map[string]Handler{"echo": echo}) }()

	dial := func() *net.UnixConn {
		conn, err := net.DialUnix("unix", nil, address)
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		must.Do(t, conn.SetDeadline(time.Now().Add(wait.Limit)))
		return conn
	}
	expect := func(request []string, want ...string) {
		t.Helper()
		conn := dial()
		_ = wire.Send(conn, request) // a refusal may come first
		if got, err := wire.Receive(conn); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, %v", request, got, err)
		}
	}
	dial()
	expect([]string{"echo", "", "\xff"}, "", "\xff")
	expect([]string{"echo"}, wire.Error, `unknown or incomplete request "echo"`)
	dial()
	expect([]string{"echo", "a"}, wire.Error, "the limit of 2 requests at a time is reached")
}
