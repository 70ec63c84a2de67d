package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strconv"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property"
)

// flood sets many names, and prints how many sets were refused.
func flood(prefix string, count int) {
	refused := 0
	for i := range count {
		if property.Set(context.Background(), prefix+strconv.Itoa(i), "1") != nil {
			refused++
		}
	}
	fmt.Println(refused, "refused")
}

// bareServer is the least that could answer a set: blocking calls, no parsing and no checks.
func bareServer(path string) {
	socket, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM, 0)
	must(errors.Join(err, unix.Bind(socket, &unix.SockaddrUnix{Name: path}), unix.Listen(socket, 8)))
	fmt.Println("listening")
	request, reply := make([]byte, 256), make([]byte, 4)
	for {
		fd := uninterrupted(func() (int, error) {
			fd, _, err := unix.Accept(socket)
			return fd, err
		})
		uninterrupted(func() (int, error) { return unix.Read(fd, request) })
		uninterrupted(func() (int, error) { return unix.Write(fd, reply) })
		unix.Close(fd)
	}
}

// alternate prints a line of two times in ns for each round, after one round to warm up.
func alternate(rounds int, ours, theirs func() time.Duration) {
	ours()
	theirs()
	for range rounds {
		fmt.Println(ours().Nanoseconds(), theirs().Nanoseconds())
	}
}

// timeSets uses one plain client for both servers.
func timeSets() {
	const bareSocket, name, count = "/dev/socket/bare", "debug.bench", 50
	bare := exec.Command("/proc/self/exe", "bare-server", bareSocket)
	ready, err := bare.StdoutPipe()
	must(errors.Join(err, bare.Start()))
	_, err = ready.Read(make([]byte, 1))
	must(err)

	request := binary.NativeEndian.AppendUint32(nil, 0x00020001)
	request = append(binary.NativeEndian.AppendUint32(request, uint32(len(name))), name...)
	request = append(binary.NativeEndian.AppendUint32(request, 1), '0')
	sets := func(path string) func() time.Duration {
		return func() time.Duration {
			reply, start := make([]byte, 4), time.Now()
			for i := range count {
				request[len(request)-1] = '0' + byte(i%10)
				fd := connect(path)
				uninterrupted(func() (int, error) { return unix.Write(fd, request) })
				n := uninterrupted(func() (int, error) { return unix.Read(fd, reply) })
				if string(reply[:n]) != "\x00\x00\x00\x00" {
					log.Fatalf("%s replied %q", path, reply[:n])
				}
				unix.Close(fd)
			}
			return time.Since(start) / count
		}
	}
	alternate(61, sets(serviceSocket), sets(bareSocket))
	must(bare.Process.Kill())
}

// timeSaves gives the time for each durable value.
func timeSaves() {
	const writers, each = 16, 12
	round := 0
	alternate(21, func() time.Duration {
		round++
		var all sync.WaitGroup
		start := time.Now()
		for w := range writers {
			all.Go(func() {
				for i := range each {
					must(property.Set(context.Background(), "persist.bench."+strconv.Itoa(w),
						strconv.Itoa(round*each+i)))
				}
			})
		}
		all.Wait()
		return time.Since(start) / (writers * each)
	}, func() time.Duration {
		const count = 3 * each
		data, err := os.ReadFile("/data/property/persistent_properties")
		must(err)
		start := time.Now()
		for range count {
			replaceDurably("/data/local/tmp", data)
		}
		return time.Since(start) / count
	})
}

// replaceDurably is what Android does for each set.
func replaceDurably(dir string, data []byte) {
	f, err := os.Create(dir + "/peer.tmp")
	must(err)
	_, err = f.Write(data)
	must(errors.Join(err, f.Sync(), f.Close(), unix.Rename(dir+"/peer.tmp", dir+"/peer")))
	folder, err := os.Open(dir)
	must(errors.Join(err, folder.Sync(), folder.Close()))
}
