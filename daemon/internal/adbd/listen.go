package adbd

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/daemon/internal/machine"
	"github.com/seinit/seinit/internal/proto/adb"
	"github.com/seinit/seinit/textfile"
)

// keyFiles are the image's list, and the one that lasts for a boot, which 'seinit boot --adb' writes.
var keyFiles = []string{"/" + adb.KeysFile, "/dev/" + adb.KeysFile}

// listedKeys reads the files anew, so that a change counts from the next connection.
func listedKeys() adb.Keys {
	var all adb.Keys
	for _, path := range keyFiles {
		file, err := textfile.ReadTrusted(path)
		if err != nil {
			if !errors.Is(err, fs.ErrNotExist) {
				warnf("%v", err)
			}
			continue
		}
		keys, problems := adb.ParseKeys(file)
		if len(problems) > 0 {
			warnf("%v", problems[0])
		}
		all = append(all, keys...)
	}
	return all
}

// followPort listens wherever the properties say, and leaves alone the connections that were made before a change.
// It polls, since a watch would wake adbd at every set of any property, and so slow them all.
func followPort() {
	if machine.Property("ro.debuggable") != "1" {
		return
	}
	server := newServer(listedKeys)
	var listener net.Listener
	var failure string
	for current := ""; ; time.Sleep(time.Second) {
		port := cmp.Or(machine.Property("service.adb.tcp.port"), machine.Property("persist.adb.tcp.port"))
		if port == current {
			continue
		}
		if listener != nil {
			listener.Close()
		}
		var err error
		listener, err = listen(port)
		if err != nil && err.Error() != failure {
			daemonLog().Errorf("adb cannot connect to port %s: %v", port, err)
		}
		failure, current = fmt.Sprint(err), port
		if errors.Is(err, errNoKeys) || errors.Is(err, unix.EADDRINUSE) {
			current = "" // these may pass
		}
		if listener != nil {
			daemonLog().Infof("adb can connect to port %s", port)
			go server.accept(listener)
		}
	}
}

var errNoKeys = errors.New("there is no /" + adb.KeysFile)

// listen returns nil for the values that turn adb off.
func listen(value string) (net.Listener, error) {
	port, err := strconv.Atoi(cmp.Or(value, "0"))
	if err != nil || port > 65535 {
		return nil, errors.New("that is not a number up to 65535")
	}
	if port <= 0 {
		return nil, nil
	}
	// With no keys nobody could connect. And a policy from before adb would deny the socket.
	exists := func(path string) bool {
		_, err := os.Lstat(path)
		return err == nil
	}
	if !slices.ContainsFunc(keyFiles, exists) {
		return nil, errNoKeys
	}
	listener, err := listenTCP(port)
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; the policy needs the rules for adb in the default system's adbd.te", err)
	}
	return listener, err
}

// silenceLimit is how long a host may leave data or a keep-alive unanswered, or take no data.
const silenceLimit = time.Minute

// listenTCP does without net.Listen, which reads a sysctl and tries other protocols, and so needs more rights.
func listenTCP(port int) (net.Listener, error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	socket := os.NewFile(uintptr(fd), "adb")
	defer socket.Close()
	err = errors.Join(
		unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEADDR, 1),
		unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_USER_TIMEOUT, int(silenceLimit.Milliseconds())),
		unix.Bind(fd, &unix.SockaddrInet4{Port: port}),
	)
	if err == nil {
		err = unix.Listen(fd, maxPending)
	}
	if err != nil {
		return nil, err
	}
	return net.FileListener(socket)
}
