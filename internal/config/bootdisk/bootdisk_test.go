package bootdisk

import (
	"slices"
	"strings"
	"testing"
)

func TestEntriesSortAsTheLoaderStartsThem(t *testing.T) {
	want := []string{"seinit-10-b+1-2.efi", "seinit-9-a-good+3.efi", "seinit-11-a+0-3.efi"}
	var entries []Entry
	for _, name := range slices.Backward(want) {
		e, ok := ParseEntry(strings.ToUpper(name))
		if !ok {
			t.Fatalf("%s is refused", name)
		}
		entries = append(entries, e)
	}
	slices.SortFunc(entries, Compare)
	for i, e := range entries {
		if e.Name() != want[i] {
			t.Errorf("entry %d is %s, want %s", i, e.Name(), want[i])
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("seinit-7-a-good+2-1.efi")
	f.Add("12:" + strings.Repeat("ab", 32))
	f.Add(`{"format":1,"product":"p","arch":"amd64","key":"AAAA"}`)
	f.Fuzz(func(t *testing.T, text string) {
		if e, ok := ParseEntry(text); ok {
			if again, _ := ParseEntry(e.Name()); again != e {
				t.Errorf("%v comes back as %v", e, again)
			}
		}
		if v, err := ParseVerity(text); err == nil {
			if again, _ := ParseVerity(v.String()); again != v {
				t.Errorf("%v comes back as %v", v, again)
			}
		}
		if id, err := ParseIdentity([]byte(text)); err == nil && len(id.Key) != 32 {
			t.Errorf("a key of %d bytes is accepted", len(id.Key))
		}
	})
}
