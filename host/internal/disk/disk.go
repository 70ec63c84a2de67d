// Package disk makes, checks and locks the storage that a system gets as /data.
package disk

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/host/internal/tools"
	"github.com/seinit/seinit/internal/sys/durable"
)

// size is that of a new disk. The file is sparse.
const size = 512 << 20

// Memory returns an empty file with no name, of which nothing is left however the process ends.
func Memory(name string) (*os.File, error) {
	fd, err := unix.MemfdCreate(name, unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	return os.NewFile(uintptr(fd), name), nil
}

// Scratch returns a new disk that is gone once it is closed.
func Scratch(ctx context.Context) (*os.File, error) {
	f, err := Memory("data")
	if err != nil {
		return nil, err
	}
	if err := format(ctx, f); err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func format(ctx context.Context, f *os.File) error {
	if err := f.Truncate(size); err != nil {
		return err
	}
	// The file reads as zeros, so neither journal nor inode tables need writing here.
	_, err := tools.Output(ctx, func(cmd *exec.Cmd) { cmd.ExtraFiles = []*os.File{f} },
		"mke2fs", "-q", "-F", "-t", "ext4", "-b", "4096", "-I", "256", "-L", "data",
		"-E", "root_owner=0:0,lazy_journal_init=1", "/proc/self/fd/3")
	return err
}

// Open returns the disk at path, locked for as long as any process has it open.
// A missing disk is made; one that exists is never formatted.
func Open(ctx context.Context, path string) (*os.File, error) {
	if _, err := os.Lstat(path); errors.Is(err, fs.ErrNotExist) {
		if err := create(ctx, path); err != nil {
			return nil, fmt.Errorf("cannot make the data disk %s: %w", path, err)
		}
	}
	// Without O_CREAT, O_EXCL refuses a block device that is mounted and means nothing for a file.
	f, err := os.OpenFile(path, os.O_RDWR|os.O_EXCL|unix.O_NONBLOCK, 0)
	if errors.Is(err, unix.EISDIR) {
		return nil, fmt.Errorf("the data disk %s is a folder; only --container takes a folder for --data", path)
	} else if err != nil {
		return nil, fmt.Errorf("the data disk cannot be used: %w", err)
	}
	err = lock(ctx, f)
	if err == nil && !IsExt4(f) {
		err = errors.New("is not ext4; it was left as it is (name a file that does not exist to get a new disk)")
	}
	if err != nil {
		f.Close()
		return nil, fmt.Errorf("the data disk %s %w", path, err)
	}
	return f, nil
}

// create gives the disk its name only once it is whole, and never replaces a file that appeared meanwhile.
func create(ctx context.Context, path string) error {
	f, err := durable.Create(path, 0o600)
	if err != nil {
		return errors.Unwrap(err)
	}
	defer f.Discard()
	if err := format(ctx, f.File); err != nil {
		return err
	}
	if err := f.CommitNew(); !errors.Is(err, fs.ErrExist) {
		return err
	}
	return nil
}

// OpenFolder is Open for a container, whose /data is a folder.
func OpenFolder(ctx context.Context, path string) (*os.File, error) {
	if info, err := os.Stat(path); err == nil && !info.IsDir() {
		return nil, fmt.Errorf("%s is a file; with --container, --data names a folder", path)
	}
	if err := os.MkdirAll(path, 0o771); err != nil {
		return nil, err
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	if err := lock(ctx, f); err != nil {
		f.Close()
		return nil, fmt.Errorf("the data folder %s %w", path, err)
	}
	return f, nil
}

// IsExt4 reports whether r starts with the superblock of an ext filesystem.
func IsExt4(r io.ReaderAt) bool {
	var magic [2]byte
	_, err := r.ReadAt(magic[:], 1024+56)
	return err == nil && string(magic[:]) == "\x53\xef"
}

// lock waits a little, because a system that was just killed takes a moment to let go.
func lock(ctx context.Context, f *os.File) error {
	for deadline := time.Now().Add(3 * time.Second); ; {
		err := unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB)
		if err == nil {
			// A QEMU that someone else started marks its disks with record locks.
			probe := unix.Flock_t{Type: unix.F_WRLCK}
			if unix.FcntlFlock(f.Fd(), unix.F_OFD_GETLK, &probe) != nil || probe.Type == unix.F_UNLCK {
				return nil
			}
		} else if !errors.Is(err, unix.EWOULDBLOCK) {
			return fmt.Errorf("cannot be locked: %w", err)
		}
		if ctx.Err() != nil || time.Now().After(deadline) {
			return errors.New("is in use by another running system")
		}
		time.Sleep(20 * time.Millisecond)
	}
}
