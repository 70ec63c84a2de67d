package adb_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/ratio"
	"github.com/seinit/seinit/internal/testenv/wait"
	"github.com/seinit/seinit/test/internal/rig"
)

// BenchmarkPush lets adbd and nc take turns on one port of the guest.
func BenchmarkPush(b *testing.B) {
	const size = 50_000_000
	a := rig.NewADB(b)
	device := a.Boot(b)
	file := randomFile(b, filepath.Join(b.TempDir(), "file"), size)
	shell := func(line string) rig.Result { return rig.Run(b, a.Seinit(b, "shell", line)) }
	listening := func() bool { return shell("netstat -ltn | grep -q ':5555 '").Status == 0 }
	checkAndRemove := func() { shell("stat -c %s /data/file; rm /data/file; sync").Want(b, strconv.Itoa(size)) }

	push := func() time.Duration {
		shell("setprop service.adb.tcp.port 5555").OK(b) // adb's connection outlasts a change of the port
		start := time.Now()
		a.Run(b, "push", file, "/data/file").OK(b)
		defer checkAndRemove()
		return time.Since(start)
	}
	send := func() time.Duration {
		shell("setprop service.adb.tcp.port 0").OK(b)
		wait.Until(b, "adbd to leave the port", func() bool { return !listening() })
		// With -e, the connection is the command's own, and closes once the bytes are on the disk.
		receiver := a.Seinit(b, "shell", "nc -l -p 5555 -e sh -c 'cat >/data/file && sync /data/file'")
		must.Do(b, receiver.Start())
		wait.Until(b, "nc", listening)
		host, port, _ := strings.Cut(device.Serial, ":")
		sender := exec.CommandContext(wait.Context(b), "nc", "-N", host, port)
		input := must.Get(os.Open(file))
		defer input.Close()
		sender.Stdin = input
		start := time.Now()
		rig.Run(b, sender).OK(b)
		defer checkAndRemove()
		must.Do(b, receiver.Wait())
		return time.Since(start)
	}
	ours, theirs := ratio.Alternate(5, push, send)
	ratio.Report(b, ratio.Result{
		Work: "`adb push` of 50 MB", Peer: "`nc` through the same port, and `sync`", Unit: "ns",
		Ours: ours, Theirs: theirs, AtMost: 1.5,
	})
}
