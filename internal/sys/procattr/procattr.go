// Package procattr reads and sets the labels of processes through /proc.
//
// opencontainers/selinux does this too, but it first tries to mount a private procfs,
// which a confined domain is denied, and which costs a dozen system calls more.
package procattr

import (
	"io/fs"
	"os"
	"strings"

	"golang.org/x/sys/unix"
)

// Attr is a label that the calling thread gives to what it makes next.
type Attr string

// The labels that a thread can set.
const (
	Exec       Attr = "exec"
	FSCreate   Attr = "fscreate"
	SockCreate Attr = "sockcreate"
)

// Set sets the label, or with "" clears it. The caller must have locked its goroutine to the thread.
func (a Attr) Set(label string) error {
	path := "/proc/thread-self/attr/" + string(a)
	fd, err := unix.Open(path, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd)
	if _, err := unix.Write(fd, []byte(label)); err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return nil
}

// Current returns the context of a process, given its id or "self".
func Current(pid string) (string, error) {
	label, err := os.ReadFile("/proc/" + pid + "/attr/current")
	return strings.TrimRight(string(label), "\x00\n"), err
}
