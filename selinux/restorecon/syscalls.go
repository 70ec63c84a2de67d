package restorecon

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

// cString returns text with a NUL after it, in a buffer that is used again, so that a walk allocates nothing.
func cString(buffer *[]byte, text string) unsafe.Pointer {
	*buffer = append(append((*buffer)[:0], text...), 0)
	return unsafe.Pointer(&(*buffer)[0])
}

func asError(errno unix.Errno) error {
	if errno == 0 {
		return nil
	}
	return errno
}

// fileInfo is what the walk needs to know of a file.
type fileInfo struct {
	inode
	mode, links uint32
}

type inode struct{ dev, number uint64 }

// lstat uses statx, the one such call that is the same on every architecture.
func (w *worker) lstat(f *folder, name string) (fileInfo, error) {
	const flags = unix.AT_SYMLINK_NOFOLLOW | unix.AT_NO_AUTOMOUNT
	const fields = unix.STATX_TYPE | unix.STATX_NLINK | unix.STATX_INO
	var st unix.Statx_t
	_, _, errno := unix.Syscall6(unix.SYS_STATX, uintptr(f.fd), uintptr(cString(&w.name, name)), flags, fields,
		uintptr(unsafe.Pointer(&st)), 0)
	return fileInfo{inode{unix.Mkdev(st.Dev_major, st.Dev_minor), st.Ino}, uint32(st.Mode), st.Nlink}, asError(errno)
}
