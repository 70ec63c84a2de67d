package kernel

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"path"

	"github.com/klauspost/compress/zstd"
	"github.com/ulikunitz/xz"
)

const (
	gzipMagic = "\x1f\x8b"
	maxModule = 256 << 20
)

// gunzip returns at most limit bytes of the first stream in data.
func gunzip(data []byte, limit int64) ([]byte, error) {
	r, err := gzip.NewReader(bytes.NewReader(data))
	if err != nil {
		return nil, err
	}
	r.Multistream(false)
	return io.ReadAll(io.LimitReader(r, limit))
}

// unpackModule undoes the compression that a module's file name shows.
func unpackModule(name string, data []byte) (plain []byte, err error) {
	switch path.Ext(name) {
	case ".gz":
		plain, err = gunzip(data, maxModule+1)
	case ".xz":
		var r *xz.Reader
		r, err = xz.NewReader(bytes.NewReader(data))
		if err == nil {
			plain, err = io.ReadAll(io.LimitReader(r, maxModule+1))
		}
	case ".zst":
		var r *zstd.Decoder
		r, err = zstd.NewReader(bytes.NewReader(data))
		if err == nil {
			defer r.Close()
			plain, err = io.ReadAll(io.LimitReader(r, maxModule+1))
		}
	default:
		plain = data
	}
	if len(plain) > maxModule {
		return nil, fmt.Errorf("larger than the limit of %d MiB", maxModule>>20)
	}
	return plain, err
}
