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
	return dial.PushFiltered(ctx, source, dest, func(string) ([]byte, error) { return nil, nil })
}

// A Filter returns what to send in place of a regular file, or nil to send the file as it is.
type Filter func(path string) ([]byte, error)

// PushFiltered is Push with a filter.
func (dial Dial) PushFiltered(ctx context.Context, source, dest string, filter Filter) error {
	info, err := os.Stat(source)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r, w := io.Pipe()
	defer r.Close() //nolint:errcheck // it cannot fail
	go func() {
		archive := packer{tar.NewWriter(w), filter}
		name := "folder"
		if !info.IsDir() {
			name = filepath.Base(source)
		}
		err := archive.pack(source, name, info)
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
		why := strings.TrimPrefix(strings.TrimSpace(said.String()), "adbd: ")
		return fmt.Errorf("cannot push %s (status %d): %s", source, status, why)
	}
	return context.Cause(ctx)
}

type packer struct {
	*tar.Writer
	filter Filter
}

func (p packer) pack(path, name string, info fs.FileInfo) (err error) {
	header := &tar.Header{Name: name, Mode: int64(info.Mode().Perm()), Format: tar.FormatGNU}
	switch info.Mode().Type() {
	case 0:
		header.Typeflag, header.Size = tar.TypeReg, info.Size()
		return p.packFile(path, header)
	case fs.ModeSymlink:
		header.Typeflag = tar.TypeSymlink
		header.Linkname, err = os.Readlink(path)
		if err != nil {
			return err
		}
		return p.WriteHeader(header)
	case fs.ModeDir:
		header.Typeflag = tar.TypeDir
		return p.packFolder(path, header)
	}
	return fmt.Errorf("%s is not a file, folder or symbolic link, so it cannot be pushed", path)
}

func (p packer) packFile(path string, header *tar.Header) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	filtered, err := p.filter(path)
	if err != nil {
		return err
	}
	var content io.Reader = f
	if filtered != nil {
		content, header.Size = bytes.NewReader(filtered), int64(len(filtered))
	}
	if err := p.WriteHeader(header); err != nil {
		return err
	}
	_, err = io.CopyN(p, content, header.Size)
	if errors.Is(err, io.EOF) {
		return fmt.Errorf("%s shrank while it was being pushed", path)
	}
	return err
}

func (p packer) packFolder(path string, header *tar.Header) error {
	children, err := os.ReadDir(path)
	if err != nil {
		return err
	}
	if err := p.WriteHeader(header); err != nil {
		return err
	}
	for _, child := range children {
		info, err := child.Info()
		if err != nil {
			return err
		}
		if err := p.pack(filepath.Join(path, child.Name()), header.Name+"/"+child.Name(), info); err != nil {
			return err
		}
	}
	return nil
}
