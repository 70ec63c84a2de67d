package adb_test

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/testenv/adbhost"
	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

func TestOnTheKernel(t *testing.T) {
	t.Parallel()
	a := rig.NewADB(t)
	d := a.Boot(t, rig.System(t, map[string]string{"sepolicy/probe.te": probePolicy}))
	t.Run("adbd is confined, and the shell is root's", func(t *testing.T) {
		a.Run(t, "shell", "getenforce; id -Z; cat /proc/$PPID/attr/current | tr -d '\\0'").
			Want(t, "Enforcing\nu:r:shell:s0\nu:r:adbd:s0")
	})
	t.Run("only this machine can connect", func(t *testing.T) { wantLoopbackOnly(t, d) })
	t.Run("a terminal", func(t *testing.T) { useTerminal(t, a) })
	t.Run("forward", func(t *testing.T) { forward(t, a) })
	t.Run("files", func(t *testing.T) { filesOnTheKernel(t, a) })
	t.Run("a crowd costs nobody else", func(t *testing.T) { crowd(t, a, d) })
	t.Run("the crowd's commands end with it", func(t *testing.T) {
		wait.Until(t, "their end", func() bool { return a.Run(t, "shell", "pidof cat").Status == 1 })
	})
	t.Run("nothing was denied", func(t *testing.T) { a.Run(t, "shell", "dmesg | grep denied; true").Want(t, "") })
	t.Run("why reads a denial from dmesg, and from logcat with the log off", func(t *testing.T) {
		wantFailure(t, a.Run(t, "shell", "runcon u:r:probe:s0 sh -c ': </init'"))
		a.Run(t, "logcat", "-b", "audit", "-m", "1").OK(t)
		for _, args := range [][]string{{"shell", "dmesg"}, {"logcat", "-d"}} {
			// Only the policy in force knows the probe.
			why := withInput(a.Seinit(t, "why"), a.Run(t, args...).OK(t).Stdout)
			rig.Contains(t, rig.Run(t, why).OK(t).Stdout,
				"probe was denied { read } on init_exec:file", "allow probe init_exec:file")
		}
	})
	t.Run("reboot", func(t *testing.T) {
		const bootID = "cat /proc/sys/kernel/random/boot_id"
		before := a.Run(t, "shell", bootID).OK(t).Stdout
		defer func() {
			if t.Failed() {
				t.Log(a.Run(t, "devices").Stdout, rig.Read(t, d.Log))
			}
		}()
		a.Run(t, "reboot").Want(t, "")
		if after := a.Run(t, "wait-for-device", "shell", bootID).OK(t).Stdout; after == before {
			t.Error("it is the same boot")
		}
	})
}

const probePolicy = `type probe, domain;
userdebug_or_eng(` + "`" + `allow probe shell_exec:file { entrypoint rx_file_perms };')
`

// crowd keeps 100 connections with the key and 100 without, each stalled or broken in some way.
func crowd(t *testing.T, a *rig.ADB, d rig.Device) {
	block, _ := pem.Decode([]byte(rig.Read(t, strings.TrimSuffix(a.PublicKey(), ".pub"))))
	key := must.Get(x509.ParsePKCS8PrivateKey(block.Bytes)).(*rsa.PrivateKey)
	hello := adbhost.Hello.Bytes()
	large := adbhost.Packet{Command: "WRTE", Payload: strings.Repeat("x", 1<<20)}.Bytes()
	for i := range 100 {
		stranger := adbhost.Dial(t, d.Serial)
		must.Get(stranger.Write([][]byte{nil, hello[:10], hello, large[:100], large[100:200]}[i%5]))

		host := adbhost.Dial(t, d.Serial)
		host.Pass(adbhost.Hello, key)
		if i%20 == 0 {
			host.Open(1, "exec:exec cat /dev/zero") // which it never reads
			host.Expect("WRTE")
		}
		must.Get(host.Write(large[:100]))
	}
	a.Run(t, "shell", "pidof cat | wc -w").Want(t, "5")
	rig.Run(t, a.Seinit(t, "shell", "echo link")).Want(t, "link")
	adbhost.Dial(t, d.Serial).Pass(adbhost.Hello, key)
}
