package spawn

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/shebang"
)

var transientErrors = []syscall.Errno{
	unix.EAGAIN, unix.ENOMEM, unix.EMFILE, unix.ENFILE, unix.ENOSPC, unix.ENOBUFS, unix.ETXTBSY,
}

// Transient reports whether Start failed for lack of a resource, so that it may work later.
func Transient(err error) bool {
	errno, _ := errors.AsType[syscall.Errno](err)
	return slices.Contains(transientErrors, errno)
}

// explainExec says what the kernel's "no such file" and "permission denied" leave out.
func explainExec(path string, errno syscall.Errno) error {
	info, err := os.Stat(path)
	switch {
	case err != nil:
	case errno == unix.EACCES && info.Mode()&0o111 == 0:
		return fmt.Errorf("%s is not executable: its mode is %04o", path, info.Mode().Perm())
	case errno == unix.ENOEXEC || errno == unix.ENOENT:
		switch interpreter, err := shebang.Interpreter(path, readHead(path)); {
		case err != nil:
			return err
		case errno == unix.ENOEXEC:
			return fmt.Errorf("%s is neither a program for this processor nor a script with a #! line", path)
		case interpreter == "":
			return fmt.Errorf("%s needs a dynamic loader that the system lacks", path)
		default:
			return shebang.Missing(path, interpreter)
		}
	}
	return &fs.PathError{Op: "exec", Path: path, Err: errno}
}

// readHead returns the start of a file, or nothing if it cannot be read.
func readHead(path string) []byte {
	f, err := os.Open(path)
	if err != nil {
		return nil
	}
	defer f.Close()
	head := make([]byte, shebang.HeadSize)
	n, _ := f.Read(head)
	return head[:n]
}
