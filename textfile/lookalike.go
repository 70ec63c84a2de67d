package textfile

import (
	"fmt"
	"unicode/utf8"
)

// Lookalike names the first character of s that passes for ASCII punctuation or space but is not,
// as web pages and word processors produce. Parsers call it on everything but comments.
func Lookalike(s string) error {
	for i, r := range s {
		if r < utf8.RuneSelf {
			continue
		}
		if r == utf8.RuneError && s[i] == 0xa0 {
			r = 0xa0 // the same character, saved as Latin-1
		}
		if name, fix := describe(r); name != "" {
			return fmt.Errorf("%s (U+%04X), perhaps pasted from a web page: %s", name, r, fix)
		}
	}
	return nil
}

func describe(r rune) (name, fix string) {
	const space = "replace it with a plain space"
	switch r {
	case 0xa0, 0x2007, 0x202f:
		return "no-break space", space
	case 0x2002, 0x2003, 0x2009, 0x3000:
		return "typographic space", space
	case 0x200b, 0x2060:
		return "zero-width space", "delete it"
	case 0xfeff:
		return "byte-order mark inside the file", "delete it"
	case 0x201c, 0x201d, 0x201e:
		return "curly quote " + string(r), `replace it with "`
	case 0x2018, 0x2019:
		return "curly quote " + string(r), "replace it with '"
	case 0x2011, 0x2013, 0x2014, 0x2212:
		return "typographic dash " + string(r), "replace it with -"
	}
	return "", ""
}
