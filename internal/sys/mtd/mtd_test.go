package mtd

import "testing"

func TestFind(t *testing.T) {
	const table = "dev:    size   erasesize  name\n" +
		"mtd0: 00040000 00020000 \"old boot\"\n" +
		"mtd12: 00500000 00020000 \"boot\"\n"
	for name, want := range map[string]string{"boot": "12", "old boot": "0", "oot": ""} {
		if got, err := find(table, name); got != want || (err == nil) != (want != "") {
			t.Errorf("%s: %q, %v", name, got, err)
		}
	}
}
