package kernel

import (
	"bytes"
	"compress/gzip"
	"io"
	"path"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"

	"github.com/seinit/seinit/internal/sys/bounded"
)

const (
	gzipMagic = "\x1f\x8b"
	maxModule = 256 << 20
)

// openGzip reads only the first stream in data, since a kernel has other things after it.
func openGzip(data []byte) (io.Reader, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	r.Multistream(false)
	return r, nil
}

// gunzip returns at most limit bytes of the first stream in data.
func gunzip(data []byte, limit int64) ([]byte, error) {
	r, err := openGzip(data)
	if err != nil {
		return nil, err
	}
	return io.ReadAll(io.LimitReader(r, limit))
}

// unpackModule undoes the compression that a module's file name shows.
func unpackModule(name string, data []byte) ([]byte, error) {
	var r io.Reader = bytes.NewReader(data)
	var err error
	switch path.Ext(name) {
	case ".gz":
		r, err = openGzip(data)
	case ".xz":
		r, err = xz.NewReader(r)
	case ".zst":
		decoder, err := zstd.NewReader(r)
		if err != nil {
			return nil, err
		}
		defer decoder.Close()
		r = decoder
	}
	if err != nil {
		return nil, err
	}
	return bounded.ReadAll(r, maxModule, "the module")
}
