package wire

import (
	"bytes"
	"strings"
	"testing"
)

// Android's bytes for setting a.b to 1.
const setAB = "\x01\x00\x02\x00\x03\x00\x00\x00a.b\x01\x00\x00\x001"

func TestVersion2(t *testing.T) {
	want := Request{SetV2, "a.b", "1"}
	if got := string(want.Append(nil)); got != setAB {
		t.Errorf("encoded as %q", got)
	}
	if got, refusal := Parse([]byte(setAB)); got != want || refusal != nil {
		t.Errorf("decoded as %+v, %v", got, refusal)
	}
	for n := range len(setAB) {
		code := ReadData
		if n < 4 {
			code = ReadCommand
		}
		if _, refusal := Parse([]byte(setAB[:n])); !refusal.Incomplete() || refusal.Code != code {
			t.Errorf("%d bytes: %+v", n, refusal)
		}
	}
}

func TestVersion1EndsItsFields(t *testing.T) {
	got, refusal := Parse([]byte("\x01\x00\x00\x00" + strings.Repeat("n", 32) + strings.Repeat("v", 92)))
	if want := (Request{SetV1, strings.Repeat("n", 31), strings.Repeat("v", 91)}); got != want || refusal != nil {
		t.Errorf("got %+v, %v", got, refusal)
	}
}

func TestCheck(t *testing.T) {
	for _, c := range []struct {
		name, value string
		want        Code
	}{
		{"a-Z_0.9@:", "中文", Success},
		{strings.Repeat("n", 32), strings.Repeat("v", 91), Success},
		{"ro.a", strings.Repeat("v", 65535), Success},
		{"ro.a", strings.Repeat("v", 65536), InvalidValue},
		{"a", strings.Repeat("v", 92), InvalidValue},
		{"a", "\xff", InvalidValue},
		{"a", "x\x00y", InvalidValue},
		{strings.Repeat("n", 65536), "", InvalidName},
		{"", "", InvalidName}, {".a", "", InvalidName}, {"a.", "", InvalidName}, {"a..b", "", InvalidName},
		{"a/b", "", InvalidName}, {"a\nb", "", InvalidName}, {"a b", "", InvalidName}, {"a$b", "", InvalidName},
		{"a;", "", InvalidName}, {"a[", "", InvalidName}, {"a?", "", InvalidName}, {"é", "", InvalidName},
	} {
		got := Success
		if refusal := Check(c.name, c.value); refusal != nil {
			got = refusal.Code
		}
		if got != c.want {
			t.Errorf("%.40q = %.40q: code %#x, want %#x", c.name, c.value, got, c.want)
		}
	}
}

func FuzzRequest(f *testing.F) {
	f.Add([]byte(setAB))
	f.Add(append([]byte{1, 0, 0, 0, 'a'}, make([]byte, 123)...))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, refusal := Parse(data)
		if refusal == nil && r.Command != SetV1 && !bytes.HasPrefix(data, r.Append(nil)) {
			t.Errorf("%+v does not encode to its input", r)
		}
		if shown := Printable(r.Name); strings.ContainsAny(shown, " =/\n") || len(shown) > 220 {
			t.Errorf("%q is not fit for a log", shown)
		}
	})
}
