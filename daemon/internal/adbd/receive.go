package adbd

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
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
	info, statErr := os.Stat(dest)
	intoFolder := strings.HasSuffix(dest, "/") || statErr == nil && info.IsDir()
	if intoFolder && header.Typeflag != tar.TypeDir {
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
	if header.Typeflag == tar.TypeSymlink {
		return rc.replaceLink(path, header.Linkname)
	}
	return rc.replaceFile(path, header.Mode&0o111 != 0, content)
}

func (rc receiver) replaceLink(path, target string) error {
	temp := durable.TempName(path)
	if err := os.Symlink(target, temp); err != nil {
		return err
	}
	defer os.Remove(temp) //nolint:errcheck // absent after the rename
	if context := rc.label(path, filecon.Symlink); context != "" {
		_ = selinux.SetLinkLabel(temp, context) // see label
	}
	return durable.Rename(temp, path)
}

func (rc receiver) replaceFile(path string, runnable bool, content io.Reader) error {
	mode := fs.FileMode(0o644)
	if runnable {
		mode = 0o755
	}
	f, err := durable.Create(path, mode)
	if err != nil {
		return err
	}
	defer f.Discard()
	// The wrappers hide ReadFrom and WriteTo, which would copy through a smaller buffer.
	buf := make([]byte, 256<<10)
	if _, err := io.CopyBuffer(struct{ io.Writer }{f}, struct{ io.Reader }{content}, buf); err != nil {
		return err
	}
	if context := rc.label(path, filecon.File); context != "" {
		_ = selinux.SetFileLabel(f.ProcPath(), context) // see label
	}
	return f.Commit()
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
	if context := rc.label(path, filecon.Dir); context != "" {
		_ = selinux.SetLinkLabel(path, context) // see label
	}
	return path, durable.SyncDir(parent)
}

// label returns the label for a path, or "" for the folder's, which an app's data keeps by design.
// A failure to set it is no error, since some filesystems and policies allow none but the folder's.
func (rc receiver) label(path string, kind filecon.Kind) string {
	if rc.rules == nil || strings.HasPrefix(path, "/data/data/") {
		return ""
	}
	context, _ := rc.rules.Lookup(path, kind)
	return context
}
