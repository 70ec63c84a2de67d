// Package quote makes text that a stranger chose, such as a file's name, safe for a log or a terminal.
package quote

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// Line quotes text if it could break a line or drive a terminal, and otherwise returns it as it is.
func Line(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r == utf8.RuneError || !strconv.IsPrint(r) }) {
		return strconv.Quote(text)
	}
	return text
}

// Word is Line for a field among others, so it also quotes text that holds a space.
func Word(text string) string {
	if strings.Contains(text, " ") {
		return strconv.Quote(text)
	}
	return Line(text)
}
