package remote

import (
	"archive/tar"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/internal/proto/link"
)

// Push copies a file to dest, or into dest if that is a folder; a folder is laid over dest.
// Each file is replaced in one step, and all are on the disk when Push returns.
func (dial Dial) Push(ctx context.Context, source, dest string) error {
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r, w := io.Pipe()
	defer r.Close() //nolint:errcheck // it cannot fail
	go func() {
		archive := tar.NewWriter(w)
		name := "folder"
		if !info.IsDir() {
			name = filepath.Base(source)
		}
		err := pack(archive, source, name, info)
		if err == nil {
			err = archive.Close()
		}
		if err != nil && !errors.Is(err, io.ErrClosedPipe) {
			cancel(err)
		}
		w.CloseWithError(err)
	}()
	var said bytes.Buffer
	status, err := dial.Run(ctx, Command{
		Request: link.Request{Args: ShellArgs("exec", layout.Bin+"/adbd", "--receive", dest), AfterBoot: true},
		Stdin:   r, Stdout: &said, Stderr: &said,
	})
	if err != nil {
		return err
	} else if status != 0 {
		return fmt.Errorf("cannot push %s (status %d): %s", source, status, strings.TrimPrefix(strings.TrimSpace(said.String()), "adbd: "))
	}
	return context.Cause(ctx)
}

func pack(archive *tar.Writer, path, name string, info fs.FileInfo) (err error) {
	header := &tar.Header{Name: name, Mode: int64(info.Mode().Perm()), Format: tar.FormatGNU}
	switch info.Mode().Type() {
	case 0:
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		defer f.Close()
		header.Typeflag, header.Size = tar.TypeReg, info.Size()
		if err := archive.WriteHeader(header); err != nil {
			return err
		}
		if _, err = io.CopyN(archive, f, header.Size); errors.Is(err, io.EOF) {
			return fmt.Errorf("%s shrank while it was being pushed", path)
		}
		return err
	case fs.ModeSymlink:
		header.Typeflag = tar.TypeSymlink
		if header.Linkname, err = os.Readlink(path); err != nil {
			return err
		}
		return archive.WriteHeader(header)
	case fs.ModeDir:
		header.Typeflag = tar.TypeDir
		children, err := os.ReadDir(path)
		if err == nil {
			err = archive.WriteHeader(header)
		}
		for _, child := range children {
			if err == nil {
				info, err = child.Info()
			}
			if err == nil {
				err = pack(archive, filepath.Join(path, child.Name()), name+"/"+child.Name(), info)
			}
		}
		return err
	}
	return fmt.Errorf("%s is not a file, folder or symbolic link, so it cannot be pushed", path)
}
