// Command probe does inside a test system what its shell cannot.
package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/exec"
	"strconv"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/property"
	"github.com/seinit/seinit/selinux/avc"
)

const serviceSocket = "/dev/socket/property_service"

func main() {
	log.SetFlags(0)
	switch args := os.Args[2:]; os.Args[1] {
	case "as": // UID COMMAND...
		become(args[0])
		run(args[1:])
	case "idle": // UID COUNT: hold connections open until standard input ends
		must(unix.Setrlimit(unix.RLIMIT_NOFILE, &unix.Rlimit{Cur: 1024, Max: 1024}))
		become(args[0])
		for range number(args[1]) {
			connect(serviceSocket)
		}
		fmt.Println("connected")
		_, _ = os.Stdin.Read(make([]byte, 1))
	case "check": // SOURCE TARGET CLASS PERM
		cache, err := avc.New(func(line string) { fmt.Println("avc: " + line) })
		must(err)
		fmt.Println(cache.Check(avc.Request{
			Source: args[0], Target: args[1], Class: args[2], Perm: args[3], Detail: "probe",
		}))
	case "flood": // PREFIX COUNT
		flood(args[0], number(args[1]))
	case "count": // NAME FROM TO
		for n := number(args[1]); n <= number(args[2]); n++ {
			must(property.Set(context.Background(), args[0], strconv.Itoa(n)))
		}
	case "bare-server":
		bareServer(args[0])
	case "time-sets":
		timeSets()
	case "time-saves":
		timeSaves()
	default:
		log.Fatalf("unknown command %s", os.Args[1])
	}
}

func must(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func number(text string) int {
	n, err := strconv.Atoi(text)
	must(err)
	return n
}

func become(uid string) {
	must(errors.Join(syscall.Setgroups(nil), syscall.Setgid(number(uid)), syscall.Setuid(number(uid))))
}

func run(command []string) {
	path, err := exec.LookPath(command[0])
	must(err)
	must(syscall.Exec(path, command, os.Environ()))
}

func connect(path string) int {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	must(err)
	uninterrupted(func() (int, error) { return 0, unix.Connect(fd, &unix.SockaddrUnix{Name: path}) })
	return fd
}

func uninterrupted(call func() (int, error)) int {
	for {
		if n, err := call(); !errors.Is(err, unix.EINTR) {
			must(err)
			return n
		}
	}
}
