package rig

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
	"github.com/seinit/seinit/internal/testenv/wait"
)

// ADB is a user of Debian's adb, with a home, a key and a server of their own.
type ADB struct {
	Home   string
	Server string // its address
	// Env is for any command that this user runs: adb, seinit, or a shell that runs both.
	Env []string
}

// NewADB starts a server that scans for nothing, and so knows only the devices that the test connects.
// It is ended with the test.
func NewADB(t testing.TB) *ADB {
	t.Helper()
	listener := must.Get(net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))
	socket := must.Get(listener.File())
	defer socket.Close()
	must.Do(t, listener.Close())

	a := &ADB{Home: t.TempDir(), Server: listener.Addr().String()}
	for _, variable := range os.Environ() {
		if !strings.HasPrefix(variable, "ADB") && !strings.HasPrefix(variable, "ANDROID_") {
			a.Env = append(a.Env, variable)
		}
	}
	a.Env = append(a.Env, "ADB_USB=0", "ADB_EMU=0", "ADB_MDNS=0",
		// Given an address in figures, a client takes the server for remote, and never starts one itself.
		"ADB_SERVER_SOCKET=tcp:"+a.Server,
		"HOME="+a.Home, "XDG_RUNTIME_DIR="+t.TempDir(), "XDG_CACHE_HOME="+must.Get(os.UserCacheDir()))

	server := exec.Command("adb", "-L", "acceptfd:3", "server", "nodaemon")
	server.Env, server.ExtraFiles = a.Env, []*os.File{socket}
	must.Do(t, server.Start())
	t.Cleanup(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	// With our copy closed, a client is refused if the server has died. The server makes its key before it answers.
	socket.Close()
	a.Run(t, "devices").Want(t, "List of devices attached")
	return a
}

// PublicKey returns the path of the user's key, in the form in which a system lists it.
func (a *ADB) PublicKey() string { return filepath.Join(a.Home, ".android", "adbkey.pub") }

// Command prepares adb with the given arguments. It is stopped when the test ends, or at a deadline.
func (a *ADB) Command(t testing.TB, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(wait.Context(t), "adb", args...)
	cmd.Env = a.Env
	return cmd
}

// Run runs adb with the given arguments.
func (a *ADB) Run(t testing.TB, args ...string) Result {
	t.Helper()
	return Run(t, a.Command(t, args...))
}

// Seinit prepares seinit with the given arguments, as this user.
func (a *ADB) Seinit(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := Command(t, args...)
	cmd.Env = a.Env
	return cmd
}

// A Device is a system that 'seinit boot --adb' runs in the background.
type Device struct {
	Serial string // its address
	Log    string // the file with seinit's standard error, which has the console too
}

// Boot starts a system with the given arguments of 'seinit boot', and connects to it as seinit says.
// A guest is emulated, and can reach nothing outside. It is shut down with the test.
func (a *ADB) Boot(t testing.TB, args ...string) Device {
	t.Helper()
	port := FreePort(t)
	d := Device{Serial: "127.0.0.1:" + port, Log: filepath.Join(t.TempDir(), "log")}
	if !slices.Contains(args, "--container") {
		args = append([]string{"--accel", "tcg"}, args...)
		if !slices.Contains(args, "--image") || slices.Contains(args, "--network") {
			args = append(args, "--qemu-arg=-set", "--qemu-arg=netdev.net.restrict=on")
		}
	}
	cmd := a.Seinit(t, append([]string{"boot", "--adb", port}, args...)...)
	log := must.Get(os.Create(d.Log))
	defer log.Close()
	cmd.Stderr = log
	must.Do(t, cmd.Start())
	ended := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(ended)
	}()
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		wait.Receive(t, "the end of seinit boot", ended)
	})
	wait.Until(t, "the line for adb", func() bool {
		select {
		case <-ended:
			t.Fatalf("seinit boot has ended:\n%s", Read(t, d.Log))
		default:
		}
		return strings.Contains(Read(t, d.Log), "adb connect "+d.Serial)
	})
	// On a busy machine, connect may stop waiting before the challenge is over.
	a.Run(t, "connect", d.Serial).OK(t)
	a.Run(t, "-s", d.Serial, "wait-for-device").OK(t)
	return d
}

// FreePort returns a TCP port of 127.0.0.1 on which nothing listens. It stays bound until the test ends, so the kernel
// gives it to no other test, yet a program that names it and sets SO_REUSEADDR can listen there.
func FreePort(t testing.TB) string {
	t.Helper()
	fd := must.Get(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0))
	t.Cleanup(func() { must.Do(t, syscall.Close(fd)) })
	must.Do(t, syscall.Bind(fd, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	must.Do(t, syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	return strconv.Itoa(must.Get(syscall.Getsockname(fd)).(*syscall.SockaddrInet4).Port)
}
