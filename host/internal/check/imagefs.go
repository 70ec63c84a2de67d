package check

import (
	"bytes"
	"errors"
	"io/fs"

	"github.com/seinit/seinit/host/internal/image"
)

// imageFS lets the table of accounts read an image's passwd and group.
type imageFS struct{ *image.Image }

func (im imageFS) Open(name string) (fs.File, error) {
	file, ok := im.Image.Open("/" + name)
	if !ok {
		return nil, fs.ErrNotExist
	}
	return openFile{bytes.NewReader(file.Data)}, nil
}

type openFile struct{ *bytes.Reader }

func (openFile) Stat() (fs.FileInfo, error) { return nil, errors.ErrUnsupported }
func (openFile) Close() error               { return nil }
