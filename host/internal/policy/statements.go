package policy

import (
	"iter"
	"slices"
	"strings"
)

// token is a word, a quoted name, a path or one punctuation mark of policy.conf.
type token struct {
	text   string
	offset int
	line   int
}

func tokens(conf string) iter.Seq[token] {
	return func(yield func(token) bool) {
		line := 1
		for i := 0; i < len(conf); {
			start, c := i, conf[i]
			skip := func(more func(byte) bool) {
				for i < len(conf) && conf[i] != '\n' && more(conf[i]) {
					i++
				}
			}
			i++
			switch {
			case c == '\n':
				line++
				continue
			case c <= ' ':
				continue
			case c == '#':
				skip(func(byte) bool { return true })
				continue
			case c == '"':
				skip(func(byte) bool { return i == start+1 || conf[i-1] != '"' })
			case c == '/':
				skip(func(c byte) bool { return c > ' ' })
			case c != '-' && isWordByte(c):
				skip(isWordByte)
			}
			if !yield(token{conf[start:i], start, line}) {
				return
			}
		}
	}
}

// statements yields those that start with one of the keywords, from the keyword to the semicolon.
// Keywords are reserved, so this needs no grammar.
func statements(conf string, keywords ...string) iter.Seq[[]token] {
	return func(yield func([]token) bool) {
		var statement []token
		for t := range tokens(conf) {
			if statement == nil && !t.is(keywords...) {
				continue
			}
			statement = append(statement, t)
			if t.text == ";" {
				if !yield(statement) {
					return
				}
				statement = nil
			}
		}
	}
}

// is reports whether the token is one of the keywords, which checkpolicy takes in lower or in upper case.
func (t token) is(keywords ...string) bool {
	return slices.ContainsFunc(keywords, func(keyword string) bool {
		return strings.EqualFold(t.text, keyword) && (t.text == keyword || t.text == strings.ToUpper(keyword))
	})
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
func blank(text []byte, words ...token) {
	for _, t := range words {
		copy(text[t.offset:], strings.Repeat(" ", len(t.text)))
	}
}

// nameSet is a set as the policy language writes it: a name, { a b -c }, * or ~{ a b }.
type nameSet struct {
	included, excluded []string
	complement         bool
}

// cutSet takes one set off the front of a statement.
func cutSet(rest []token) (nameSet, []token) {
	var s nameSet
	depth, minus := 0, false
	for len(rest) > 0 {
		text := rest[0].text
		rest = rest[1:]
		switch {
		case text == "~":
			s.complement = true
			continue
		case text == "-":
			minus = true
			continue
		case text == "{":
			depth++
		case text == "}":
			depth--
		case minus:
			s.excluded, minus = append(s.excluded, text), false
		default:
			s.included = append(s.included, text)
		}
		if depth <= 0 && (len(rest) == 0 || rest[0].text != "-") {
			break
		}
	}
	return s, rest
}

// has reports whether the set holds something that goes by any of the names.
func (s nameSet) has(names ...string) bool {
	named := func(name string) bool { return name == "*" || slices.Contains(names, name) }
	return s.complement != (slices.ContainsFunc(s.included, named) && !slices.ContainsFunc(s.excluded, named))
}
