// Package app installs, lists, starts and removes apps on a running system.
//
// Two confined daemons do the work: installd changes what is installed, and zygote starts it.
// Init starts each when it is first needed.
package app

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strconv"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/app/internal/installd"
	"github.com/seinit/seinit/app/internal/wire"
	"github.com/seinit/seinit/app/internal/zygote"
	"github.com/seinit/seinit/property"
)

// Installd is the main function of the service installd.
func Installd() error { return installd.Serve() }

// Zygote is the main function of the service zygote.
func Zygote() error { return zygote.Serve(prepare) }

// Package is an installed package, as the rules in force see it.
type Package struct {
	Name    string `json:"name"`
	UID     int    `json:"uid"`
	Version int    `json:"version"`
	Seinfo  string `json:"seinfo"`
	Context string `json:"context"`
	// Problem says why the package cannot start, if it cannot.
	Problem string `json:"problem,omitempty"`
}

// Install installs or updates the package in a file. Once it returns, a power cut cannot undo that.
func Install(path string) (Package, error) {
	f, err := os.Open(path)
	if err != nil {
		return Package{}, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return Package{}, err
	} else if !info.Mode().IsRegular() {
		return Package{}, fmt.Errorf("%s is not a regular file", path)
	}
	conn, err := connect(wire.Installd)
	if err != nil {
		return Package{}, err
	}
	defer conn.Close()
	reply, err := exchange(conn, []string{wire.Install, strconv.FormatInt(info.Size(), 10)})
	if err == nil {
		// If installd gives up part way, as on a full disk, its reply says more than the broken pipe does.
		_, _ = io.CopyN(conn, f, info.Size())
		_ = conn.CloseWrite()
		reply, err = receive(conn)
	}
	if err != nil {
		return Package{}, fmt.Errorf("%s: %w", path, err)
	}
	return parsePackage(reply)
}

// Uninstall ends a package's processes, and removes it and its data.
func Uninstall(name string) error {
	// An app that is still writing could keep its folder from being emptied.
	if err := stop(name); err != nil {
		return err
	}
	_, err := ask(wire.Uninstall, name)
	return err
}

// stop ends a package's processes.
func stop(name string) error {
	conn, err := dial(wire.Zygote)
	if err != nil {
		return nil //nolint:nilerr // if zygote is not running, neither is any launch
	}
	defer conn.Close()
	_, err = exchange(conn, []string{wire.Stop, name})
	return err
}

// List returns the installed packages, sorted by name.
func List() ([]Package, error) {
	conn, err := connect(wire.Installd)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	packages := []Package{}
	reply, err := exchange(conn, []string{wire.List})
	for ; err == nil && reply[0] != wire.OK; reply, err = receive(conn) {
		p, err := parsePackage(reply)
		if err != nil {
			return nil, err
		}
		packages = append(packages, p)
	}
	return packages, err
}

func parsePackage(reply []string) (Package, error) {
	if len(reply) < 7 || reply[0] != wire.Package {
		return Package{}, fmt.Errorf("unexpected reply %q", reply)
	}
	uid, uidErr := strconv.Atoi(reply[2])
	version, versionErr := strconv.Atoi(reply[3])
	return Package{reply[1], uid, version, reply[4], reply[5], reply[6]}, errors.Join(uidErr, versionErr)
}

// ask makes a request of installd that has one reply.
func ask(request ...string) ([]string, error) {
	conn, err := connect(wire.Installd)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return exchange(conn, request)
}

func dial(daemon string) (*net.UnixConn, error) {
	return net.DialUnix("unix", nil, &net.UnixAddr{Net: "unix", Name: "/dev/socket/" + daemon})
}

// connect reaches a daemon, having init start it if need be.
func connect(daemon string) (*net.UnixConn, error) {
	conn, err := dial(daemon)
	if err == nil {
		return conn, nil
	} else if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("the policy does not let this domain talk to %s: %w", daemon, err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	if err := property.Set(ctx, "ctl.start", daemon); err != nil {
		return nil, fmt.Errorf("cannot start %s: %w", daemon, err)
	}
	// The socket is there at once, unless the service is between a stop and a start.
	for conn, err = dial(daemon); err != nil; conn, err = dial(daemon) {
		if ctx.Err() != nil || errors.Is(err, os.ErrPermission) {
			return nil, fmt.Errorf("cannot reach %s (see 'initctl status %[1]s'): %w", daemon, err)
		}
		time.Sleep(50 * time.Millisecond)
	}
	return conn, nil
}

func exchange(conn *net.UnixConn, request []string) ([]string, error) {
	if err := send(conn, request); err != nil {
		return nil, err
	}
	return receive(conn)
}

// send passes over a closed connection: a daemon that refuses its caller says why without reading the request.
func send(conn *net.UnixConn, request []string, fds ...int) error {
	if err := wire.Send(conn, request, fds...); !errors.Is(err, unix.EPIPE) && !errors.Is(err, unix.ECONNRESET) {
		return err
	}
	return nil
}

func receive(conn *net.UnixConn) ([]string, error) {
	reply, err := wire.Receive(conn)
	if err != nil {
		return nil, fmt.Errorf("%s gave no answer: %w", conn.RemoteAddr(), err)
	} else if reply[0] == wire.Error {
		return nil, errors.New(reply[len(reply)-1])
	}
	return reply, nil
}
