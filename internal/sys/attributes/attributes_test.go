package attributes

import (
	"testing"

	"github.com/seinit/seinit/textfile"
)

func FuzzList(f *testing.F) {
	f.Add("/a \"b\"\n\xff", uint32(4294967294), uint64(1<<40))
	f.Fuzz(func(t *testing.T, path string, id uint32, capabilities uint64) {
		want := File{path, id, id + 1, 0o4750, capabilities}
		got, err := parse(textfile.File{Text: Header + want.Line()})
		if err != nil || len(got) != 1 || got[0] != want {
			t.Errorf("%+v reads back as %+v, %v", want, got, err)
		}
		_, _ = parse(textfile.File{Text: Header + path + "\n"})
	})
}
