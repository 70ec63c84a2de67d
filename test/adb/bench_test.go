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

// BenchmarkPush sends both through one forwarded port, which nc takes over from adbd.
func BenchmarkPush(b *testing.B) {
	const size = 50_000_000
	a := rig.NewADB(b)
	device := a.Boot(b)
	file := randomFile(b, filepath.Join(b.TempDir(), "file"), size)
	shell := func(line string) rig.Result { return rig.Run(b, a.Seinit(b, "shell", line)) }
	listening := func() bool { return shell("netstat -ltn | grep -q ':5555 '").Status == 0 }
	checkAndRemove := func() { shell("stat -c %s /data/file; rm /data/file; sync").Want(b, strconv.Itoa(size)) }

	shell("setprop service.adb.tcp.port 0; mkfifo /dev/silence").OK(b) // adb's connection outlasts this
	wait.Until(b, "adbd to leave the port", func() bool { return !listening() })

	push := func() time.Duration {
		start := time.Now()
		a.Run(b, "push", file, "/data/file").OK(b)
		defer checkAndRemove()
		return time.Since(start)
	}
	send := func(receive string) time.Duration {
		receiver := a.Seinit(b, "shell", receive+" && sync /data/file")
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
	// Busybox's nc copies in small pieces. Handing the socket to cat shows what the port itself can carry.
	var throughCat []time.Duration
	ours, theirs := ratio.Alternate(5, push, func() time.Duration {
		throughCat = append(throughCat, send("nc -l -p 5555 -e sh -c 'cat >/data/file'"))
		return send("nc -l -p 5555 <>/dev/silence >/data/file")
	})
	b.ReportMetric(ours/ratio.Median(throughCat), "ratio-to-cat")
	ratio.Report(b, ratio.Result{
		Work: "`adb push` of 50 MB", Peer: "`nc` through the same port, and `sync`", Unit: "ns",
		Ours: ours, Theirs: theirs, AtMost: 1.5,
	})
}
