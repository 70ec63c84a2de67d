package info

import (
	"encoding/binary"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var sampleRules = []Rule{{"a.", false, "X", ""}, {"a.b", true, "Y", "int"}, {"p", false, "Y", ""}}

// sample is the file that Android writes for sampleRules, field by field. Each row starts with its offset.
func sample(t testing.TB) []byte {
	const none = 0xffffffff
	var b []byte
	for _, row := range [][]any{
		{0, 1, 1, 260, 24, 76, 108},
		{24, 3, 40, 44, 48, "X", "Y", "u:object_r:default_prop:s0"},
		{76, 3, 92, 96, 100, "", "int", "string"},
		{108, 136, 1, 184, 1, 160, 0, 184},
		{136, 152, 4, 2, 2, "root"},
		{160, 164},
		{164, 180, 1, 1, uint32(none), "p"},
		{184, 188},
		{188, 216, 0, 260, 0, 236, 1, 236},
		{216, 232, 1, 0, uint32(none), "a"},
		{236, 240},
		{240, 256, 1, 1, 1, "b"},
	} {
		if row[0] != len(b) {
			t.Fatalf("row %v starts at %d", row, len(b))
		}
		for _, field := range row[1:] {
			switch field := field.(type) {
			case int:
				b = binary.NativeEndian.AppendUint32(b, uint32(field))
			case uint32:
				b = binary.NativeEndian.AppendUint32(b, field)
			case string:
				b = append(append(b, field...), make([]byte, 4-len(field)%4)...)
			}
		}
	}
	return b
}

func TestWritesAndroidsLayout(t *testing.T) {
	got, _ := Build(sampleRules)
	if diff := cmp.Diff(sample(t), []byte(got)); diff != "" {
		t.Error(diff)
	}
}

func TestReadsAndroidsLayout(t *testing.T) {
	trie, err := Parse(sample(t))
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]string{
		"a.b": "Y int", "a.bc": "X string", "a.b.c": "X string", "pq.r": "Y string", "a": DefaultContext + " string",
	} {
		m := trie.Lookup(name)
		if got := trie.Contexts()[m.Context] + " " + trie.Type(m.Type); got != want {
			t.Errorf("%s: %s, want %s", name, got, want)
		}
	}
	if _, err := Parse(sample(t)[:200]); err == nil {
		t.Error("a truncated file was accepted")
	}
}

func FuzzPropertyInfo(f *testing.F) {
	f.Add(sample(f), "a.b")
	f.Fuzz(func(t *testing.T, data []byte, name string) {
		trie, err := Parse(data)
		if err == nil && len(trie.Type(trie.Lookup(name).Type))+len(trie.Contexts()) > 2*len(data) {
			t.Error("the answer is larger than the file")
		}
	})
}
