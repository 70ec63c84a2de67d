// Package createlabel makes files and sockets that carry their SELinux label from their first moment.
package createlabel

import (
	"fmt"
	"runtime"

	"github.com/seinit/seinit/internal/sys/procattr"
)

// File runs create so that the files which it makes get context. An empty context leaves them the default.
func File(context string, create func() error) error { return with(procattr.FSCreate, context, create) }

// Socket is File for sockets, as opposed to the files that they are bound to.
func Socket(context string, create func() error) error {
	return with(procattr.SockCreate, context, create)
}

func with(attr procattr.Attr, context string, create func() error) error {
	if context == "" {
		return create()
	}
	runtime.LockOSThread()
	if err := attr.Set(context); err != nil {
		runtime.UnlockOSThread()
		return fmt.Errorf("ask for the label %s: %w", context, err)
	}
	defer func() {
		// No other goroutine may get a thread that still has the label.
		if attr.Set("") == nil {
			runtime.UnlockOSThread()
		}
	}()
	return create()
}
