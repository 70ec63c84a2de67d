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
			if statement == nil && !slices.ContainsFunc(keywords, func(k string) bool { return isKeyword(t.text, k) }) {
				continue
			}
			if statement = append(statement, t); t.text == ";" {
				if !yield(statement) {
					return
				}
				statement = nil
			}
		}
	}
}

// isKeyword knows that checkpolicy takes a keyword in lower or in upper case, but not mixed.
func isKeyword(word, keyword string) bool {
	return strings.EqualFold(word, keyword) && (word == keyword || word == strings.ToUpper(keyword))
}

// withoutRules removes whole statements, however many lines they have or share.
func withoutRules(conf string, keywords ...string) string {
	var kept strings.Builder
	from := 0
	for s := range statements(conf, keywords...) {
		kept.WriteString(conf[from:s[0].offset])
		from = s[len(s)-1].offset + 1
	}
	return kept.String() + conf[from:]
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
