// Package createlabel makes files and sockets that carry their SELinux label from their first moment.
//
// It writes the thread's attributes itself: opencontainers/selinux mounts a private /proc for each such
// write, which takes many more system calls and rights.
package createlabel

import (
	"fmt"
	"runtime"

	"golang.org/x/sys/unix"
)

// File runs create so that the files which it makes get context. An empty context leaves them the default.
func File(context string, create func() error) error { return with("fscreate", context, create) }

// Socket is File for sockets, as opposed to the files that they are bound to.
func Socket(context string, create func() error) error { return with("sockcreate", context, create) }

func with(attribute, context string, create func() error) error {
	if context == "" {
		return create()
	}
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	fd, err := unix.Open("/proc/thread-self/attr/"+attribute, unix.O_WRONLY|unix.O_CLOEXEC, 0)
	if err == nil {
		defer unix.Close(fd)
		_, err = unix.Write(fd, []byte(context))
	}
	if err != nil {
		return fmt.Errorf("ask for the label %s: %w", context, err)
	}
	defer func() {
		if _, err := unix.Write(fd, nil); err != nil {
			runtime.LockOSThread() // no other goroutine may get a thread that still has the label
		}
	}()
	return create()
}
