package container

import "testing"

func TestFindRange(t *testing.T) {
	const file = "annex:1:65536\nann:100000:10\nann:broken\n1000:200000:65536\r\n"
	if first, count, ok := findRange(file, []string{"1000", "ann"}); !ok || first != 200000 || count != 65536 {
		t.Errorf("got %d, %d, %t", first, count, ok)
	}
	if _, _, ok := findRange(file, []string{"ann"}); ok {
		t.Error("another user's range, or one too small, was taken")
	}
}

func FuzzFindRange(f *testing.F) {
	f.Add("ann:100000:65536\n")
	f.Fuzz(func(t *testing.T, text string) {
		if _, count, ok := findRange(text, []string{"ann"}); ok && count < neededIDs {
			t.Errorf("a range of %d was taken", count)
		}
	})
}
