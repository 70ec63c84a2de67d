package rc

import (
	"errors"
	"fmt"
	"iter"
	"strings"

	"github.com/seinit/seinit/textfile"
)

const (
	// maxQuotedLines bounds the search for a closing quote, which keeps the cost of a file linear.
	maxQuotedLines = 100
	maxWords       = 4096
)

// Lines yields the words of each logical line of an rc or ueventd.rc file, with quotes, escapes, folds
// and comments undone. A line that cannot be read becomes an error in problems and is passed over.
func Lines(f textfile.File, problems *textfile.Problems) iter.Seq2[textfile.Pos, []string] {
	return func(yield func(textfile.Pos, []string) bool) {
		for l := range scan(f) {
			if l.err != nil {
				problems.Errorf(l.pos, "%v", l.err)
			} else if !yield(l.pos, l.words) {
				return
			}
		}
	}
}

// A line has at least one word. With err, pos is that of the fault and the words are only a guess.
type line struct {
	pos   textfile.Pos
	words []string
	err   error
}

func scan(f textfile.File) iter.Seq[line] {
	return func(yield func(line) bool) {
		s := scanner{cursor: cursor{f.Text, textfile.Pos{File: f.Name, Line: 1}}}
		for s.rest != "" {
			if l := s.line(); len(l.words) > 0 && !yield(l) {
				return
			}
		}
	}
}

type cursor struct {
	rest string
	pos  textfile.Pos
}

func (c *cursor) skipLine() {
	_, c.rest, _ = strings.Cut(c.rest, "\n")
	c.pos.Line++
}

type scanner struct {
	cursor
	// The first quote of this logical line that ran past the end of its own line, and how many lines quotes took.
	longQuote   *cursor
	quotedLines int
}

func (s *scanner) line() line {
	l := line{pos: s.pos}
	s.longQuote, s.quotedLines = nil, 0
	for {
		s.rest = strings.TrimLeft(s.rest, " \t\r")
		if s.rest == "" || s.rest[0] == '\n' || s.rest[0] == '#' {
			s.skipLine()
			return l
		}
		if s.fold() {
			continue
		}
		word, closed := s.word(&l)
		if len(l.words) < maxWords {
			l.words = append(l.words, word)
		} else if l.err == nil {
			l.err = fmt.Errorf("the line is past the limit of %d words", maxWords)
		}
		if !closed {
			// A forgotten quote pairs up with later ones, so the first that left its line is the one to blame.
			s.cursor = *s.longQuote
			l.pos, l.err = s.pos, errors.New(`this quote (") is never closed`)
			s.skipLine()
			return l
		}
	}
}

// fold passes over a backslash that ends a line, and the next line's indent.
// Spaces after the backslash cannot be seen in an editor, so they make no difference.
func (s *scanner) fold() bool {
	after, found := strings.CutPrefix(s.rest, `\`)
	if !found || !strings.HasPrefix(strings.TrimLeft(after, " \t\r"), "\n") {
		return false
	}
	s.skipLine()
	s.rest = strings.TrimLeft(s.rest, " \t")
	return true
}

func (s *scanner) word(l *line) (word string, closed bool) {
	var b strings.Builder
	for s.rest != "" {
		switch s.rest[0] {
		case ' ', '\t', '\r', '\n':
			return b.String(), true
		case '"':
			if !s.quoted(&b) {
				return b.String(), false
			}
		case '\\':
			if !s.fold() {
				s.escape(&b)
			}
		default:
			n := strings.IndexAny(s.rest, " \t\r\n\"\\")
			if n < 0 {
				n = len(s.rest)
			}
			if err := textfile.Lookalike(s.rest[:n]); err != nil && l.err == nil {
				l.pos, l.err = s.pos, err
			}
			b.WriteString(s.rest[:n])
			s.rest = s.rest[n:]
		}
	}
	return b.String(), true
}

func (s *scanner) quoted(b *strings.Builder) bool {
	start := s.cursor
	s.rest = s.rest[1:]
	for {
		n := strings.IndexAny(s.rest, "\"\n")
		if n >= 0 && s.rest[n] == '"' {
			b.WriteString(s.rest[:n])
			s.rest = s.rest[n+1:]
			return true
		}
		if s.longQuote == nil {
			s.longQuote = &start
		}
		s.quotedLines++
		if n < 0 || s.quotedLines > maxQuotedLines {
			return false
		}
		b.WriteString(s.rest[:n+1])
		s.skipLine()
	}
}

func (s *scanner) escape(b *strings.Builder) {
	s.rest = s.rest[1:]
	if s.rest == "" {
		return
	}
	switch c := s.rest[0]; c {
	case 'n':
		b.WriteByte('\n')
	case 'r':
		b.WriteByte('\r')
	case 't':
		b.WriteByte('\t')
	case '\r':
	default:
		b.WriteByte(c)
	}
	s.rest = s.rest[1:]
}
