package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"syscall"
)

// Read reads and decodes the file at path.
func Read(path string) (File, error) {
	f, err := os.Open(path)
	if err != nil {
		return File{}, err
	}
	defer f.Close()
	return ReadFrom(path, f)
}

// ReadAll is Read for each of the paths. It stops at the first that fails.
func ReadAll(paths ...string) ([]File, error) {
	files := make([]File, len(paths))
	for i, path := range paths {
		f, err := Read(path)
		if err != nil {
			return nil, err
		}
		files[i] = f
	}
	return files, nil
}

// ReadTrusted is Read for the files that init acts on; see OpenTrusted.
func ReadTrusted(path string) (File, error) {
	f, err := OpenTrusted(path)
	if err != nil {
		return File{}, err
	}
	defer f.Close()
	return ReadFrom(path, f)
}

// ReadFrom reads and decodes r, stopping at the size limit.
func ReadFrom(name string, r io.Reader) (File, error) {
	var buf bytes.Buffer
	if f, ok := r.(fs.File); ok {
		if info, err := f.Stat(); err == nil {
			if info.Size() > MaxSize {
				return File{}, tooLarge(name)
			}
			buf.Grow(int(info.Size()) + bytes.MinRead)
		}
	}
	if _, err := buf.ReadFrom(io.LimitReader(r, MaxSize+1)); err != nil {
		return File{}, err
	}
	return Decode(name, buf.Bytes())
}

// OpenTrusted opens a regular file that only its owner can change. It refuses a symbolic link,
// and does not block on a FIFO.
func OpenTrusted(path string) (*os.File, error) {
	refuse := func(why error) error { return &fs.PathError{Op: "refusing", Path: path, Err: why} }
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NOFOLLOW|syscall.O_NONBLOCK|syscall.O_NOCTTY, 0)
	if errors.Is(err, syscall.ELOOP) {
		return nil, refuse(errors.New("it is a symbolic link"))
	} else if err != nil {
		return nil, err
	}
	info, err := f.Stat()
	switch {
	case err != nil:
	case !info.Mode().IsRegular():
		err = refuse(errors.New("it is not a regular file"))
	case info.Mode()&0o022 != 0:
		err = refuse(fmt.Errorf("mode %04o lets its group or others write it", info.Mode().Perm()))
	default:
		return f, nil
	}
	f.Close()
	return nil, err
}
