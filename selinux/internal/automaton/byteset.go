package automaton

import (
	"errors"
	"fmt"
	"iter"
	"math/bits"
	"strconv"
	"strings"
)

type byteSet [4]uint64

var everyByte = byteSet{}.not()

func single(c byte) (s byteSet) {
	s[c/64] = 1 << (c % 64)
	return s
}

// spans returns the bytes from first to last, for each pair of them.
func spans(pairs string) (s byteSet) {
	for i := 0; i < len(pairs); i += 2 {
		for c := int(pairs[i]); c <= int(pairs[i+1]); c++ {
			s[c/64] |= 1 << (c % 64)
		}
	}
	return s
}

func (s *byteSet) has(c byte) bool { return s[c/64]&(1<<(c%64)) != 0 }

func (s byteSet) or(t byteSet) byteSet {
	return byteSet{s[0] | t[0], s[1] | t[1], s[2] | t[2], s[3] | t[3]}
}

func (s byteSet) not() byteSet { return byteSet{^s[0], ^s[1], ^s[2], ^s[3]} }

func (s byteSet) members() iter.Seq[byte] {
	return func(yield func(byte) bool) {
		for i, word := range s {
			for ; word != 0; word &= word - 1 {
				if !yield(byte(64*i + bits.TrailingZeros64(word))) {
					return
				}
			}
		}
	}
}

// only returns the member of a set that has exactly one.
func (s byteSet) only() (c byte, ok bool) {
	count := 0
	for i, word := range s {
		if word != 0 {
			count += bits.OnesCount64(word)
			c = byte(64*i + bits.TrailingZeros64(word))
		}
	}
	return c, count == 1
}

// withCases adds the other case of each letter, if the pattern ignores case here.
func (p *parser) withCases(set byteSet) byteSet {
	if !p.ignoreCase {
		return set
	}
	for c := range set.members() {
		if isLetter(c) {
			set = set.or(single(c ^ caseBit))
		}
	}
	return set
}

// caseBit is set in the lower case of an ASCII letter, and clear in the upper.
const caseBit = 0x20

func isLetter(c byte) bool { return 'a' <= c|caseBit && c|caseBit <= 'z' }

// classEscapes gives the spans of each escape that stands for a class. Its capital stands for all other bytes.
var classEscapes = map[byte]string{
	'd': "09", 's': "  \t\r", 'w': "09AZ__az", 'h': "  \t\t\xa0\xa0", 'v': "\n\r\x85\x85",
}

// namedClass returns a POSIX class of the C locale, in which libselinux matches.
func namedClass(name string) (s byteSet, ok bool) {
	for _, class := range [...]struct{ name, spans string }{
		{"alnum", "09AZaz"}, {"alpha", "AZaz"}, {"ascii", "\x00\x7f"}, {"blank", "  \t\t"},
		{"cntrl", "\x00\x1f\x7f\x7f"}, {"digit", "09"}, {"graph", "!~"}, {"lower", "az"}, {"print", " ~"},
		{"punct", "!/:@[`{~"}, {"space", "  \t\r"}, {"upper", "AZ"}, {"word", "09AZ__az"}, {"xdigit", "09AFaf"},
	} {
		if class.name == name {
			return spans(class.spans), true
		}
	}
	return s, false
}

// escape reads what follows a backslash.
func (p *parser) escape() (byteSet, error) {
	if p.text == "" {
		return byteSet{}, errors.New(`it ends in a backslash; write \\ for one`)
	}
	c, spelling := p.text[0], p.text[:1]
	p.text = p.text[1:]
	if !isLetter(c) && (c < '0' || c > '9') {
		return single(c), nil
	}
	if i := strings.IndexByte("aefnrt", c); i >= 0 {
		return single("\a\x1b\f\n\r\t"[i]), nil
	}
	if pairs, ok := classEscapes[c]; ok {
		return spans(pairs), nil
	}
	if pairs, ok := classEscapes[c|caseBit]; ok {
		return spans(pairs).not(), nil
	}
	what := "escape"
	switch {
	case c == 'x':
		return p.hex()
	case c == '0':
		return p.octal(), nil
	case c <= '9':
		what = "back-reference or octal escape"
	case c == 'g' || c == 'k':
		what = "back-reference"
	case strings.Contains("bBAZzGK", spelling):
		what = "assertion"
	case strings.Contains("pPX", spelling):
		what = "Unicode escape"
	}
	return byteSet{}, unsupported(what, `\`+spelling)
}

// octal reads the up to two digits that follow \0.
func (p *parser) octal() byteSet {
	var c byte
	for i := 0; i < 2 && p.text != "" && '0' <= p.text[0] && p.text[0] <= '7'; i++ {
		c, p.text = 8*c+p.text[0]-'0', p.text[1:]
	}
	return single(c)
}

func (p *parser) hex() (byteSet, error) {
	digits, rest, whole := "", "", false
	if p.eat("{") {
		digits, rest, whole = strings.Cut(p.text, "}")
	} else if len(p.text) >= 2 {
		digits, rest, whole = p.text[:2], p.text[2:], true
	}
	c, err := strconv.ParseUint(digits, 16, 8)
	if err != nil || !whole {
		return byteSet{}, errors.New(`\x needs two hex digits`)
	}
	p.text = rest
	return single(byte(c)), nil
}

// bracket reads what follows a [.
func (p *parser) bracket() (set byteSet, err error) {
	if posixItem(p.text) != "" {
		return set, fmt.Errorf("POSIX class [%s is valid only inside brackets", posixItem(p.text))
	}
	negated := p.eat("^")
	for first := true; first || !p.eat("]"); first = false {
		from := p.text
		item, err := p.bracketItem()
		if err != nil {
			return set, err
		}
		if !strings.HasPrefix(p.text, "-]") && p.eat("-") {
			last, err := p.bracketItem()
			if err != nil {
				return set, err
			}
			lo, loOK := item.only()
			hi, hiOK := last.only()
			if !loOK || !hiOK || hi < lo {
				return set, fmt.Errorf("%s is not a range", from[:len(from)-len(p.text)])
			}
			item = spans(string([]byte{lo, hi}))
		}
		set = set.or(p.withCases(item))
	}
	if negated {
		set = set.not()
	}
	return set, nil
}

func (p *parser) bracketItem() (byteSet, error) {
	if p.text == "" {
		return byteSet{}, errors.New("[ has no ]")
	}
	c := p.text[0]
	p.text = p.text[1:]
	if c == '\\' {
		return p.escape()
	}
	if c != '[' {
		return single(c), nil
	}
	item := posixItem(p.text)
	if item == "" {
		return single(c), nil
	}
	p.text = p.text[len(item):]
	name, negated := strings.CutPrefix(item[1:len(item)-2], "^")
	set, known := namedClass(name)
	if !known || item[0] != ':' {
		return set, unsupported("POSIX class or collating element", "["+item)
	}
	if negated {
		set = p.withCases(set).not()
	}
	return set, nil
}

// posixItem returns the start of text, which follows a [, if PCRE reads it as :name:], .name.] or =name=].
func posixItem(text string) string {
	if text == "" || !strings.Contains(":.=", text[:1]) {
		return ""
	}
	for i := 1; i+1 < len(text); i++ {
		switch c, next := text[i], text[i+1]; {
		case c == '\\' && (next == ']' || next == '\\'):
			i++
		case c == ']', c == '[' && next == text[0]:
			return ""
		case c == text[0] && next == ']':
			return text[:i+2]
		}
	}
	return ""
}
