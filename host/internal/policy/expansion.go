package policy

import (
	"iter"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/textfile"
)

// expansion is the output of m4, whose #line marks lead back to the user's files.
type expansion struct {
	text  string
	files map[string]textfile.File // by staged name
}

// outputLine is one line of an expansion.
type outputLine struct {
	number int // in the expansion, marks included
	text   string
	file   string // the staged name
	line   int
}

// lines yields every line that is not a mark.
func (e *expansion) lines() iter.Seq[outputLine] {
	return func(yield func(outputLine) bool) {
		var at outputLine
		for text := range strings.Lines(e.text) {
			at.number++
			if mark, ok := strings.CutPrefix(text, "#line "); ok {
				digits, file, named := strings.Cut(strings.TrimSuffix(mark, "\n"), " ")
				if n, err := strconv.Atoi(digits); err == nil && (!named || strings.HasPrefix(file, `"`)) {
					if at.line = n; named {
						at.file = strings.Trim(file, `"`)
					}
					continue
				}
			}
			if at.text = text; !yield(at) {
				return
			}
			at.line++
		}
	}
}

// plain returns the text without marks, so that a lone file without macros keeps its line numbers.
func (e *expansion) plain() string {
	var b strings.Builder
	for l := range e.lines() {
		b.WriteString(l.text)
	}
	return b.String()
}

func (e *expansion) userPos(staged string, line int) textfile.Pos {
	if f, ok := e.files[staged]; ok {
		return textfile.Pos{File: f.Name, Line: line}
	}
	return textfile.Pos{File: staged, Line: line} // named by an include
}
