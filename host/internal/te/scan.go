package te

import (
	"iter"
	"strings"
)

// Token is a word, a quoted name, a path or one punctuation mark of policy.conf.
type Token struct {
	Text   string
	Offset int
	Line   int
}

// Tokens yields the tokens of a policy.conf.
func Tokens(conf string) iter.Seq[Token] {
	return func(yield func(Token) bool) {
		s := scanner{text: conf, line: 1}
		for t := s.next(); t.Text != "" && yield(t); t = s.next() {
		}
	}
}

// Is reports whether the token is one of the keywords, which checkpolicy takes in lower or in upper case.
func (t Token) Is(keywords ...string) bool {
	word := t.keyword()
	for _, keyword := range keywords {
		if word == keyword {
			return true
		}
	}
	return false
}

// keyword returns the token in lower case if it is all in upper case.
func (t Token) keyword() string {
	if t.Text != "" && 'A' <= t.Text[0] && t.Text[0] <= 'Z' && t.Text == strings.ToUpper(t.Text) {
		return strings.ToLower(t.Text)
	}
	return t.Text
}

// IsName reports whether the token is a word or a number.
func (t Token) IsName() bool { return t.Text != "" && t.Text[0] != '-' && wordBytes[t.Text[0]] }

var wordBytes = func() (is [256]bool) {
	for _, c := range "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-." {
		is[c] = true
	}
	return is
}()

type scanner struct {
	text         string
	offset, line int
}

// next returns the next token, or at the end one with no text.
func (s *scanner) next() Token {
	text, i := s.text, s.offset
	for i < len(text) && (text[i] <= ' ' || text[i] == '#') {
		switch text[i] {
		case '#':
			i = endOfLine(text, i)
			continue
		case '\n':
			s.line++
		}
		i++
	}
	start := i
	switch {
	case i == len(text):
	case text[i] == '"':
		i = endOfLine(text, i)
		if length := strings.IndexByte(text[start+1:i], '"'); length >= 0 {
			i = start + length + 2
		}
	case text[i] == '/':
		for i < len(text) && text[i] > ' ' {
			i++
		}
	case text[i] != '-' && wordBytes[text[i]]:
		for i < len(text) && wordBytes[text[i]] {
			i++
		}
	default:
		i++
	}
	s.offset = i
	return Token{text[start:i], start, s.line}
}

func endOfLine(text string, from int) int {
	if length := strings.IndexByte(text[from:], '\n'); length >= 0 {
		return from + length
	}
	return len(text)
}
