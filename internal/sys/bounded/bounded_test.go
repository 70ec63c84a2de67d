package bounded

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"testing"
	"testing/fstest"
	"testing/iotest"
)

const limit = 1 << 20

func TestTheLimitIsExact(t *testing.T) {
	for name, open := range map[string]func([]byte) io.Reader{
		"a stream": func(data []byte) io.Reader { return bytes.NewReader(data) },
		"a file": func(data []byte) io.Reader {
			f, _ := fstest.MapFS{"f": {Data: data}}.Open("f")
			return f
		},
	} {
		t.Run(name, func(t *testing.T) {
			largest := bytes.Repeat([]byte("x"), limit)
			if got, err := ReadAll(open(largest), limit, "it"); err != nil || !bytes.Equal(got, largest) {
				t.Errorf("at the limit: %d bytes, %v", len(got), err)
			}
			got, err := ReadAll(open(append(largest, 'x')), limit, "it")
			if got != nil || err == nil || err.Error() != "it is larger than the limit of 1 MiB" {
				t.Errorf("past the limit: %d bytes, %v", len(got), err)
			}
		})
	}
}

func TestAReadErrorIsPassedOn(t *testing.T) {
	if _, err := ReadAll(iotest.ErrReader(fs.ErrClosed), limit, "it"); !errors.Is(err, fs.ErrClosed) {
		t.Errorf("got %v", err)
	}
}
