package rc

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/seinit/seinit/textfile"
)

func decode(t testing.TB, text string) textfile.File {
	t.Helper()
	f, err := textfile.Decode("f", []byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return f
}

func TestLines(t *testing.T) {
	for _, c := range []struct{ name, text, want string }{
		{"separators", "a \tb\rc\n\n  d", `1["a" "b" "c"] 3["d"]`},
		{"comments", "# x \\\na#b c # d\n", `2["a#b" "c"]`},
		{"quotes", `a"b c"d "" "\n" 'e f'`, `1["ab cd" "" "\\n" "'e" "f'"]`},
		{"a quote over lines", "a \"b\nc\" d\ne", `1["a" "b\nc" "d"] 3["e"]`},
		{"escapes", `a\nb\t\r\\ \"\ \q \#`, `1["a\nb\t\r\\" "\" q" "#"]`},
		{"a fold continues the word", "a\\\n   b \\\n\tc\nd", `1["ab" "c"] 4["d"]`},
		{"spaces after a fold", "a \\ \t\n b", `1["a" "b"]`},
		{"a fold at the end", "a \\", `1["a"]`},
		{
			"an open quote", "write /x \"a\nservice b /b",
			`2["service" "b" "/b"] f:1: error: this quote (") is never closed`,
		},
		{
			"an open quote before a pair", "a \"b\nc \"d\"\ne",
			`2["c" "d"] 3["e"] f:1: error: this quote (") is never closed`,
		},
		{
			"a pasted space", "a\nb\u00a0c",
			`1["a"] f:2: error: no-break space (U+00A0), perhaps pasted from a web page: replace it with a plain space`,
		},
		{
			"a pasted quote after a fold", "a \\\n“b”",
			`f:2: error: curly quote “ (U+201C), perhaps pasted from a web page: replace it with "`,
		},
		{"look-alikes that are meant", "a \"b — c\" # “d”", `1["a" "b — c"]`},
	} {
		var problems textfile.Problems
		var got []string
		for pos, words := range Lines(decode(t, c.text), &problems) {
			got = append(got, fmt.Sprintf("%d%q", pos.Line, words))
		}
		if diff := cmp.Diff(c.want, strings.TrimSpace(strings.Join(append(got, problems.Error()), " "))); diff != "" {
			t.Errorf("%s (-want +got):\n%s", c.name, diff)
		}
	}
}

func TestQuoteLimit(t *testing.T) {
	for lines, closed := range map[int]bool{maxQuotedLines: true, maxQuotedLines + 1: false} {
		var problems textfile.Problems
		for range Lines(decode(t, `a "`+strings.Repeat("\n", lines)+`"`), &problems) {
		}
		if (problems.Err() == nil) != closed {
			t.Errorf("a quote with %d line ends: %v", lines, problems)
		}
	}
}
