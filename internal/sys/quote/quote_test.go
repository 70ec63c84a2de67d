package quote

import "testing"

func TestOnlyUnsafeTextIsQuoted(t *testing.T) {
	for _, c := range []struct{ text, line, word string }{
		{"/data/café", "/data/café", "/data/café"},
		{"a b", "a b", `"a b"`},
		{"a\nb", `"a\nb"`, `"a\nb"`},
		{"\x1b[2J", `"\x1b[2J"`, `"\x1b[2J"`},
		{"\xff", `"\xff"`, `"\xff"`},
	} {
		if line, word := Line(c.text), Word(c.text); line != c.line || word != c.word {
			t.Errorf("%q gives %s and %s, want %s and %s", c.text, line, word, c.line, c.word)
		}
	}
}
