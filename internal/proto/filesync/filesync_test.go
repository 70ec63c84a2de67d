package filesync

import (
	"bytes"
	"io"
	"testing"

	"github.com/seinit/seinit/internal/testenv/must"
)

// FuzzPush reads as the server does, and checks that what passes for a whole file survives being sent again.
func FuzzPush(f *testing.F) {
	f.Add([]byte("SEND\x04\x00\x00\x00/a,1DATA\x02\x00\x00\x00hiDATA\x00\x00\x00\x00DONE\x01\x00\x00\x00"))
	f.Add([]byte("SEND\x00\x00\x00\x00DATA\xff\xff\xff\xff"))
	f.Add([]byte("SEND\xff\xff\xff\xff"))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := bytes.NewReader(data)
		_, path, err := ReadRequest(in)
		if err != nil {
			return
		}
		content, err := io.ReadAll(NewContent(in))
		if err != nil {
			return
		}
		if end := len(data) - in.Len(); len(path) > MaxPath || ID(data[end-8:end-4]) != Done {
			t.Fatalf("%q passed for a whole file", data[:end])
		}
		var again bytes.Buffer
		must.Do(t, WriteContent(&again, bytes.NewReader(content)))
		if got := must.Get(io.ReadAll(NewContent(&again))); !bytes.Equal(got, content) {
			t.Fatalf("%q became %q", content, got)
		}
	})
}

// FuzzAnswers checks that a client keeps to its limits, whatever a system answers.
func FuzzAnswers(f *testing.F) {
	var list bytes.Buffer
	must.Do(f, Write(&list, Entry, Status{Mode: 0o100644}, uint32(1), []byte("a")))
	must.Do(f, Write(&list, Done, Status{}, uint32(0)))
	f.Add(list.Bytes())
	f.Add([]byte("FAIL\x02\x00\x00\x00no"))
	f.Add([]byte("DATA\x01\x00\x00\x00aDONE\x00\x00\x00\x00"))
	f.Fuzz(func(t *testing.T, data []byte) {
		client := func() *Client { return NewClient(bytes.NewReader(data), io.Discard) }
		_, _ = client().Stat("/")
		_, _ = client().ReadLink("/")
		files, err := client().List("/")
		if err == nil && !bytes.Contains(data, []byte(Done)) {
			t.Fatalf("%q passed for a whole list", data)
		}
		for _, file := range files {
			if len(file.Name) > MaxPath {
				t.Fatalf("a name has %d bytes", len(file.Name))
			}
		}
	})
}
