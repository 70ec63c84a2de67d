package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/seinit/seinit/internal/proto/filesync"
	"github.com/seinit/seinit/internal/sys/durable"
	"github.com/seinit/seinit/internal/sys/quote"
)

// files reads a system's files. Nothing that it returns can be trusted.
type files interface {
	Stat(path string) (filesync.Status, error)
	List(path string) ([]filesync.File, error)
	Copy(w io.Writer, path string) error
	ReadLink(path string) (string, error)
}

// Pull copies a file or folder to dest, or into dest if that is a folder. Nothing there changes until all has arrived.
// Devices, sockets and pipes in a folder are left out, and named to skipped.
func (dial Dial) Pull(ctx context.Context, source, dest string, skipped func(path string)) error {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	from, err := dial.openFiles(ctx)
	if err != nil {
		return err
	}
	return puller{from, skipped}.pull(source, dest)
}

type puller struct {
	from    files
	skipped func(path string)
}

func (p puller) pull(source, dest string) error {
	status, err := p.from.Stat(source)
	if err != nil {
		return cannotPull(source, err)
	}
	kind := status.Mode & syscall.S_IFMT
	if kind != syscall.S_IFREG && kind != syscall.S_IFDIR {
		return cannotPull(source, errors.New("it is not a file or folder"))
	}
	dest, err = destination(source, dest)
	if err != nil {
		return err
	}
	// A rename stays within one filesystem, and a folder that exists may be a mount.
	near := dest
	if info, err := os.Lstat(dest); err != nil || !info.IsDir() {
		near = filepath.Dir(dest)
	}
	staging, err := os.MkdirTemp(near, ".seinit-pull-")
	if err != nil {
		return fmt.Errorf("cannot write to %s: %w", near, errors.Unwrap(err))
	}
	defer os.RemoveAll(staging) //nolint:errcheck // one that stays is only litter
	staged := filepath.Join(staging, "new")
	if err := p.fetch(source, status, staged); err != nil {
		return err
	}
	moves, err := planMoves(staged, dest)
	if err != nil {
		return err
	}
	for _, m := range moves {
		if err := durable.Rename(m.from, m.to); err != nil {
			return err
		}
	}
	return nil
}

// cannotPull quotes what the system has said, which could otherwise drive the user's terminal.
func cannotPull(source string, err error) error {
	return fmt.Errorf("cannot pull %s: %s", quote.Line(source), quote.Line(err.Error()))
}

func isFolder(name string) bool {
	info, err := os.Stat(name)
	return err == nil && info.IsDir()
}

// destination returns the path that source gets. It depends on nothing that the system has said.
func destination(source, dest string) (string, error) {
	if strings.HasSuffix(dest, "/") {
		if err := os.MkdirAll(dest, 0o777); err != nil {
			return "", err
		}
	}
	// The user's own link is followed. One inside the folder is not, since an earlier pull may have made it.
	if resolved, err := filepath.EvalSymlinks(dest); err == nil {
		dest = resolved
	} else if _, lstatErr := os.Lstat(dest); lstatErr == nil {
		return "", fmt.Errorf("%s is a link that leads to no file or folder", dest)
	}
	if name := path.Base(source); isFolder(dest) && name != ".." {
		return filepath.Join(dest, name), nil
	}
	return dest, nil
}

// fetch makes local, which must not exist: so no name that comes twice leads through a link.
func (p puller) fetch(source string, status filesync.Status, local string) (err error) {
	switch status.Mode & syscall.S_IFMT {
	case syscall.S_IFDIR:
		return p.fetchFolder(source, status, local)
	case syscall.S_IFREG:
		err = p.fetchFile(source, status, local)
	case syscall.S_IFLNK:
		var target string
		target, err = p.from.ReadLink(source)
		if err == nil {
			err = os.Symlink(target, local)
		}
	default:
		p.skipped(quote.Line(source))
	}
	if err != nil {
		return cannotPull(source, err)
	}
	return nil
}

func (p puller) fetchFile(source string, status filesync.Status, local string) error {
	f, err := os.OpenFile(local, os.O_WRONLY|os.O_CREATE|os.O_EXCL, fs.FileMode(status.Mode).Perm()|0o600)
	if err != nil {
		return err
	}
	if err := cmp.Or(p.from.Copy(f, source), f.Sync(), f.Close()); err != nil {
		return err
	}
	_ = os.Chtimes(local, time.Time{}, time.Unix(status.Modified, 0)) // not every filesystem keeps times
	return nil
}

func (p puller) fetchFolder(source string, status filesync.Status, local string) error {
	children, err := p.from.List(source)
	if err == nil {
		err = os.Mkdir(local, fs.FileMode(status.Mode).Perm()|0o700)
	}
	if err != nil {
		return cannotPull(source, err)
	}
	for _, child := range children {
		if name := child.Name; name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00") {
			return cannotPull(source, fmt.Errorf("the system sent the bad name %q", name))
		}
		inside := strings.TrimSuffix(source, "/") + "/" + child.Name
		if err := p.fetch(inside, child.Status, filepath.Join(local, child.Name)); err != nil {
			return err
		}
	}
	return nil
}

type move struct{ from, to string }

// planMoves returns the renames that lay staged over dest. Only a file or link is ever replaced, and not by a folder.
func planMoves(staged, dest string) ([]move, error) {
	old, err := os.Lstat(dest)
	if errors.Is(err, fs.ErrNotExist) {
		return []move{{staged, dest}}, nil
	} else if err != nil {
		return nil, err
	}
	fresh, err := os.Lstat(staged)
	switch {
	case err != nil:
		return nil, err
	case fresh.IsDir() && !old.IsDir():
		return nil, fmt.Errorf("%s exists and is not a folder, so nothing was pulled", quote.Line(dest))
	case !fresh.IsDir() && old.Mode().Type()&^fs.ModeSymlink != 0:
		return nil, fmt.Errorf("%s exists and is not a file, so nothing was pulled", quote.Line(dest))
	case !fresh.IsDir():
		return []move{{staged, dest}}, nil
	}
	children, err := os.ReadDir(staged)
	if err != nil {
		return nil, err
	}
	var moves []move
	for _, child := range children {
		more, err := planMoves(filepath.Join(staged, child.Name()), filepath.Join(dest, child.Name()))
		if err != nil {
			return nil, err
		}
		moves = append(moves, more...)
	}
	return moves, nil
}
