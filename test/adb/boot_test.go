package adb_test

import (
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestBootWithADB(t *testing.T) {
	t.Parallel()
	a := rig.NewADB(t)
	boot := func(t *testing.T, port string, args ...string) rig.Result {
		script := rig.File(t, "script", "cat /adb_keys")
		return rig.Run(t, a.Seinit(t, append([]string{"boot", "--adb", port, "--script", script}, args...)...))
	}
	t.Run("it lists the user's key beside the tree's", func(t *testing.T) {
		theirs, port := rig.Read(t, rig.NewADB(t).PublicKey()), rig.FreePort(t)
		r := boot(t, port, "--container", rig.System(t, map[string]string{"debug/adb_keys": theirs}))
		r.Want(t, theirs+"\n"+strings.Fields(rig.Read(t, a.PublicKey()))[0])
		rig.Contains(t, r.Stderr, "adb connect 127.0.0.1:"+port)
	})
	t.Run("a bad port", func(t *testing.T) {
		wantFailure(t, boot(t, "65536"), "expected a port")
		wantFailure(t, boot(t, "6555", "--forward", "6555:80"), "both name the port")
		taken := must.Get(net.Listen("tcp4", "127.0.0.1:0"))
		defer taken.Close()
		_, port, _ := strings.Cut(taken.Addr().String(), ":")
		wantFailure(t, boot(t, port, "--container"), "address already in use; choose another port")
	})
	t.Run("a user image", func(t *testing.T) {
		image := filepath.Join(t.TempDir(), "image")
		rig.Seinit(t, "image", "--format", "initramfs", "-o", image).OK(t)
		wantFailure(t, boot(t, rig.FreePort(t), "--image", image), "user variant, which has no adbd")
	})
	t.Run("no key", func(t *testing.T) {
		rig.Write(t, a.PublicKey(), "ssh-ed25519 AAAA\n")
		wantFailure(t, boot(t, "6555"), "adbkey.pub holds no adb key", "adb pubkey")
		must.Do(t, os.Remove(a.PublicKey()))
		wantFailure(t, boot(t, "6555"), "adb pubkey")
		must.Do(t, os.RemoveAll(filepath.Dir(a.PublicKey())))
		wantFailure(t, boot(t, "6555"), "no adb key", "adb start-server")
	})
}

// wantLoopbackOnly asks this machine's kernel on which addresses the device's port is open.
func wantLoopbackOnly(t *testing.T, d rig.Device) {
	listening := regexp.MustCompile(fmt.Sprintf(`(\w+):%04X 0+:0000 0A`, netip.MustParseAddrPort(d.Serial).Port()))
	var sockets [][]string
	wait.Until(t, "the port", func() bool { // a table that changes while it is read can leave out a line
		ipv6, _ := os.ReadFile("/proc/net/tcp6") // absent without IPv6
		sockets = listening.FindAllStringSubmatch(rig.Read(t, "/proc/net/tcp")+string(ipv6), -1)
		return len(sockets) > 0
	})
	for _, socket := range sockets {
		if address := socket[1]; address != "0100007F" {
			t.Errorf("the port is open on %s, which is not 127.0.0.1", address)
		}
	}
}
