package selinux

import (
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// These functions go to /proc directly. opencontainers/selinux first tries to mount a private procfs,
// which a confined domain is denied.

// CurrentLabel returns the context of the calling process.
func CurrentLabel() (string, error) { return processLabel("self") }

// ProcessLabel returns the context of another process.
func ProcessLabel(pid int) (string, error) { return processLabel(strconv.Itoa(pid)) }

func processLabel(folder string) (string, error) {
	label, err := os.ReadFile("/proc/" + folder + "/attr/current")
	return strings.TrimRight(string(label), "\x00\n"), err
}

// SetExecLabel chooses the context of the programs that this thread starts. With "" the policy chooses again.
// The caller must have locked its goroutine to the thread.
func SetExecLabel(context string) error { return setThreadLabel("exec", context) }

// WithExecLabel runs start so that the programs which it starts run in context.
// With an empty context the policy chooses.
func WithExecLabel(context string, start func() error) error {
	return withThreadLabel("exec", context, start)
}

// WithFileLabel runs create so that the files which it makes have context from their first moment.
// With an empty context the policy chooses.
func WithFileLabel(context string, create func() error) error {
	return withThreadLabel("fscreate", context, create)
}

// WithSocketLabel is WithFileLabel for sockets, as opposed to the files that they are bound to.
func WithSocketLabel(context string, create func() error) error {
	return withThreadLabel("sockcreate", context, create)
}

func withThreadLabel(attribute, context string, do func() error) error {
	if context == "" {
		return do()
	}
	runtime.LockOSThread()
	if err := setThreadLabel(attribute, context); err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("ask for the label %s: %w", context, err)
	}
	defer func() {
		// No other goroutine may get a thread that still has the label.
		if setThreadLabel(attribute, "") == nil {
			runtime.UnlockOSThread()
		}
	}()
	return do()
}

func setThreadLabel(attribute, context string) error {
	path := "/proc/thread-self/attr/" + attribute
	fd, err := unix.Open(path, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return &fs.PathError{Op: "open", Path: path, Err: err}
	}
	defer unix.Close(fd)
	if _, err := unix.Write(fd, []byte(context)); err != nil {
		return &fs.PathError{Op: "write", Path: path, Err: err}
	}
	return nil
}
