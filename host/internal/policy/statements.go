package policy

import (
	"iter"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
)

// statements yields those that start with one of the keywords, from the keyword to the semicolon.
// Keywords are reserved, so this needs no grammar. Each statement overwrites the one before.
func statements(conf string, keywords ...string) iter.Seq[[]te.Token] {
	return func(yield func([]te.Token) bool) {
		var statement []te.Token
		for t := range te.Tokens(conf) {
			if len(statement) == 0 && !t.Is(keywords...) {
				continue
			}
			statement = append(statement, t)
			if t.Text == ";" {
				if !yield(statement) {
					return
				}
				statement = statement[:0]
			}
		}
	}
}

// withoutRules removes whole statements, however many lines they have or share.
func withoutRules(conf string, keywords ...string) string {
	text := []byte(conf)
	for s := range statements(conf, keywords...) {
		blank(text, s...)
	}
	return string(text)
}

// blank overwrites tokens with spaces, so that all else keeps its line, and comments and marks stay.
func blank(text []byte, words ...te.Token) {
	for _, t := range words {
		copy(text[t.Offset:], strings.Repeat(" ", len(t.Text)))
	}
}

// afterSet returns what follows the set of names at the front of a statement.
func afterSet(rest []te.Token) []te.Token {
	depth := 0
	for i, t := range rest {
		switch t.Text {
		case "~":
			continue
		case "{":
			depth++
		case "}":
			depth--
		}
		if depth <= 0 {
			return rest[i+1:]
		}
	}
	return nil
}
