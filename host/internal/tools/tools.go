// Package tools finds and runs the programs of the host that booting and imaging rely on.
package tools

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
)

// packages gives the Debian package of each program whose name differs from it.
var packages = map[string]string{
	"qemu-system-x86_64":  "qemu-system-x86",
	"qemu-system-aarch64": "qemu-system-arm",
	"mke2fs":              "e2fsprogs",
	"debugfs":             "e2fsprogs",
	"newuidmap":           "uidmap",
	"apt-get":             "apt",
	"apt-cache":           "apt",
	"dpkg-deb":            "dpkg",
	"veritysetup":         "cryptsetup-bin",
	"sfdisk":              "fdisk",
	"mformat":             "mtools",
	"mmd":                 "mtools",
	"mcopy":               "mtools",
	"mdir":                "mtools",
	"mtype":               "mtools",
	"ldd":                 "libc-bin",
}

// Find returns the path of a program, or an error that says what to install.
func Find(name string) (string, error) {
	// Debian leaves the sbin folders out of an ordinary user's PATH.
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	pkg, ok := packages[name]
	if !ok {
		pkg = name
	}
	return "", fmt.Errorf("%s is not on the PATH: install it (on Debian and Ubuntu, the package %s)", name, pkg)
}

// Output runs a program to its end, after prepare (if not nil) has adjusted it, and returns its
// standard output. The error of a failure holds what the program said.
func Output(ctx context.Context, prepare func(*exec.Cmd), name string, args ...string) ([]byte, error) {
	path, err := Find(name)
	if err != nil {
		return nil, err
	}
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, path, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if prepare != nil {
		prepare(cmd)
	}
	done, err := StartTied(cmd)
	if err == nil {
		err = <-done
	}
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	} else if err != nil {
		said := cmp.Or(strings.TrimSpace(stderr.String()), strings.TrimSpace(stdout.String()))
		return nil, fmt.Errorf("%s: %w\n%.4000s", filepath.Base(path), err, said)
	}
	return stdout.Bytes(), nil
}

// StartTied starts a program that the kernel kills when this process dies, however it dies.
// The channel gets the result of Wait.
func StartTied(cmd *exec.Cmd) (<-chan error, error) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	started, done := make(chan error), make(chan error, 1)
	go func() {
		// The signal comes when the thread that forked ends, so that thread must outlive the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := cmd.Start()
		started <- err
		if err == nil {
			done <- cmd.Wait()
		}
	}()
	return done, <-started
}
