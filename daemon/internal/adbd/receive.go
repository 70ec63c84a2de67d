package adbd

import (
	"archive/tar"
	"bufio"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/selinux"
	"github.com/seinit/seinit/selinux/filecon"
)

// bulkSize is how much a push moves in one system call. Under emulation the calls cost more than the bytes do.
const bulkSize = 256 << 10

// receiver stores what is pushed, by 'seinit push' and by adb alike. It runs in a process that the shell has started.
type receiver struct {
	rules *filecon.Rules // nil without SELinux
}

// incoming is a file, link or folder that is being pushed.
type incoming struct {
	mode     fs.FileMode
	content  io.Reader
	target   string           // of a link
	modified func() time.Time // known once the content has been read; nil for now
}

// newReceiver also prepares the process.
func newReceiver() receiver {
	// When the host hangs up, the end of the input leads to a tidy exit, unless a file is holding the process up.
	hangUp := make(chan os.Signal, 1)
	signal.Notify(hangUp, syscall.SIGHUP, syscall.SIGPIPE)
	go func() {
		<-hangUp
		time.Sleep(10 * time.Second)
		os.Exit(1)
	}()
	syscall.Umask(0o022)
	_, _ = unix.FcntlInt(os.Stdin.Fd(), unix.F_SETPIPE_SZ, bulkSize) // it only saves time
	var rc receiver
	if selinux.Enabled() {
		rc.rules, _ = filecon.Load(layout.InForce + "/" + layout.FileContexts) // absent if no policy is loaded
	}
	return rc
}

// unpack takes a tar stream that holds one file, or one folder with what is in it. A file goes
// to dest, or into it if that is a folder; a folder is laid over dest.
func (rc receiver) unpack(r io.Reader, dest string) error {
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
		if err := rc.receive(path, fromArchive(header, archive)); err != nil {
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

func fromArchive(header *tar.Header, content io.Reader) incoming {
	switch {
	case header.Typeflag == tar.TypeDir:
		return incoming{mode: fs.ModeDir}
	case header.Typeflag == tar.TypeSymlink:
		return incoming{mode: fs.ModeSymlink, target: header.Linkname}
	case header.Mode&0o111 != 0:
		return incoming{mode: 0o755, content: content}
	}
	return incoming{mode: 0o644, content: content}
}

// receive makes the folders above path. A file replaces the old one in a single step,
// once it is whole, labelled and on the disk.
func (rc receiver) receive(path string, file incoming) error {
	if file.mode.IsDir() {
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
	if file.mode.Type() == fs.ModeSymlink {
		return rc.replaceLink(path, file)
	}
	return rc.replaceFile(path, file)
}

func (rc receiver) replaceLink(path string, link incoming) error {
	temp := durable.TempName(path)
	if err := os.Symlink(link.target, temp); err != nil {
		return err
	}
	defer os.Remove(temp) //nolint:errcheck // absent after the rename
	if context := rc.label(path, filecon.Symlink); context != "" {
		_ = selinux.SetLinkLabel(temp, context) // see label
	}
	link.setTime(temp, unix.AT_SYMLINK_NOFOLLOW)
	return durable.Rename(temp, path)
}

func (rc receiver) replaceFile(path string, file incoming) error {
	f, err := durable.Create(path, file.mode)
	if err != nil {
		return err
	}
	defer f.Discard()
	// The wrapper hides ReadFrom, which would write in small pieces.
	w := bufio.NewWriterSize(struct{ io.Writer }{f}, bulkSize)
	if _, err := w.ReadFrom(file.content); err != nil {
		return err
	}
	if err := w.Flush(); err != nil {
		return err
	}
	if context := rc.label(path, filecon.File); context != "" {
		_ = selinux.SetFileLabel(f.ProcPath(), context) // see label
	}
	file.setTime(f.ProcPath(), 0)
	return f.Commit()
}

// setTime cannot fail a push: a file without its time only gets sent again by 'adb push --sync'.
func (file incoming) setTime(path string, flags int) {
	if file.modified != nil {
		when := unix.NsecToTimespec(file.modified().UnixNano())
		_ = unix.UtimesNanoAt(unix.AT_FDCWD, path, []unix.Timespec{when, when}, flags)
	}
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
	rc.labelFolder(path)
	return path, durable.SyncDir(parent)
}

func (rc receiver) labelFolder(path string) {
	if context := rc.label(path, filecon.Dir); context != "" {
		_ = selinux.SetLinkLabel(path, context) // see label
	}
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
