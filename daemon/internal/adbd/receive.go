package adbd

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
)

type receiver struct {
	rules *filecon.Rules // nil without SELinux
}

// Receive unpacks a tar stream that holds one file, or one folder with what is in it. A file goes
// to dest, or into it if that is a folder; a folder is laid over dest. Each file replaces the old
// one in a single step, once it is whole, labelled and on the disk.
func Receive(r io.Reader, dest string) error {
	// When the host hangs up, the end of the input leads to a tidy exit.
	signal.Ignore(syscall.SIGHUP)
	syscall.Umask(0o022)
	var rc receiver
	if selinux.Enabled() {
		rc.rules, _ = filecon.Load(layout.InForce + "/" + layout.FileContexts) // absent if no policy is loaded
	}
	archive := tar.NewReader(r)
	header, err := archive.Next()
	if err != nil {
		return fmt.Errorf("nothing arrived: %w", err)
	}
	top := header.Name
	if info, err := os.Stat(dest); header.Typeflag != tar.TypeDir && (strings.HasSuffix(dest, "/") || err == nil && info.IsDir()) {
		dest = filepath.Join(dest, filepath.Base(top))
	}
	for ; err == nil; header, err = archive.Next() {
		below, err := filepath.Rel(top, header.Name)
		if err != nil || !filepath.IsLocal(below) {
			return fmt.Errorf("%s is not under %s", header.Name, top)
		}
		path := filepath.Join("/", dest, below)
		if err := rc.receive(path, header, archive); err != nil {
			if inner := errors.Unwrap(err); inner != nil {
				err = inner // it would name a temporary file
			}
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (rc receiver) receive(path string, header *tar.Header, content io.Reader) error {
	if header.Typeflag == tar.TypeDir {
		_, err := rc.mkdir(path)
		return err
	}
	dir, err := rc.mkdir(filepath.Dir(path))
	if err != nil {
		return err
	}
	path = filepath.Join(dir, filepath.Base(path))
	if old, err := os.Lstat(path); err == nil && old.Mode().Type()&^fs.ModeSymlink != 0 {
		return errors.New("it exists and is not a file")
	}
	temp := filepath.Join(dir, fmt.Sprintf(".push-%x", rand.Uint64()))
	defer os.Remove(temp) //nolint:errcheck // absent after the rename
	kind := filecon.File
	if header.Typeflag == tar.TypeSymlink {
		kind, err = filecon.Symlink, os.Symlink(header.Linkname, temp)
	} else {
		err = writeWhole(temp, header.Mode&0o111 != 0, content)
	}
	if err != nil {
		return err
	}
	rc.label(temp, path, kind)
	if err := os.Rename(temp, path); err != nil {
		return err
	}
	return syncDir(dir)
}

// writeWhole names the file only at the end, where the filesystem allows, so that a power cut leaves nothing behind.
func writeWhole(path string, runnable bool, content io.Reader) error {
	mode := fs.FileMode(0o644)
	if runnable {
		mode = 0o755
	}
	f, err := os.OpenFile(filepath.Dir(path), os.O_WRONLY|unix.O_TMPFILE, mode)
	nameless := err == nil
	if !nameless {
		if f, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode); err != nil {
			return err
		}
	}
	defer f.Close()
	if _, err := io.CopyBuffer(struct{ io.Writer }{f}, struct{ io.Reader }{content}, make([]byte, 256<<10)); err != nil {
		return err
	}
	if err := f.Sync(); err != nil || !nameless {
		return err
	}
	return unix.Linkat(unix.AT_FDCWD, fmt.Sprint("/proc/self/fd/", f.Fd()), unix.AT_FDCWD, path, unix.AT_SYMLINK_FOLLOW)
}

// mkdir makes a folder and those above it, and returns its path with no link in it, as the rules for labels expect.
func (rc receiver) mkdir(path string) (string, error) {
	resolved, err := filepath.EvalSymlinks(path)
	if err == nil {
		_, err = os.Stat(resolved + "/")
	}
	if !errors.Is(err, fs.ErrNotExist) {
		return resolved, err
	}
	parent, err := rc.mkdir(filepath.Dir(path))
	if err != nil {
		return "", err
	}
	path = filepath.Join(parent, filepath.Base(path))
	if err := os.Mkdir(path, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return "", err
	}
	rc.label(path, path, filecon.Dir)
	return path, syncDir(parent)
}

// label gives a file the label of the path that it is about to have. Some filesystems and policies
// allow none but the folder's, and an app's data keeps that by design.
func (rc receiver) label(file, path string, kind filecon.Kind) {
	if rc.rules == nil || strings.HasPrefix(path, "/data/data/") {
		return
	}
	if context, ok := rc.rules.Lookup(path, kind); ok {
		_ = unix.Lsetxattr(file, "security.selinux", append([]byte(context), 0), 0)
	}
}

func syncDir(dir string) error {
	f, err := os.Open(dir)
	if err != nil {
		return err
	}
	defer f.Close()
	return f.Sync()
}
