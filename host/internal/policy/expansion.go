package policy

import (
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// expansion is the output of m4, whose #line marks lead back to the user's files.
type expansion struct {
	text  string
	files stagedFiles

	// Filled in when first needed, which a build without mistakes never does.
	output []outputLine
	input  map[string][]string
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

// all returns every line that is not a mark.
func (e *expansion) all() []outputLine {
	if e.output == nil {
		e.output = slices.Collect(e.lines())
	}
	return e.output
}

// index returns the place in all of the line with the given number, or else of the nearest.
func (e *expansion) index(number int) int {
	i, _ := slices.BinarySearchFunc(e.all(), number, func(l outputLine, n int) int { return l.number - n })
	return min(i, len(e.output)-1)
}

// origin returns the user's line that a line of the output came from.
func (e *expansion) origin(index int) textfile.Pos {
	output := e.all()
	at := output[index]
	if e.input == nil {
		e.input = map[string][]string{}
	}
	if e.input[at.file] == nil {
		e.input[at.file] = strings.Split(e.files[at.file].Text, "\n")
	}
	// m4 gives all that a macro call makes the line where the call starts. Rules passed as
	// an argument, as to userdebug_or_eng, are found again in the lines that the call covers.
	input := e.input[at.file]
	end := len(input)
	if i := slices.IndexFunc(output[index:], func(l outputLine) bool { return l.file != at.file || l.line != at.line }); i >= 0 {
		if next := output[index+i]; next.file == at.file {
			end = min(end, next.line-1)
		}
	}
	best, longest := at.line, 0
	for n := max(at.line, 1); n <= end; n++ {
		if shared := sharedStart(strings.TrimSpace(input[n-1]), strings.TrimSpace(at.text)); shared > longest && shared >= minShared {
			best, longest = n, shared
		}
	}
	return e.files.pos(at.file, best)
}

// minShared is more than the word "allow", which too many lines start with.
const minShared = len("allow x")

func sharedStart(a, b string) int {
	n := 0
	for n < len(a) && n < len(b) && a[n] == b[n] {
		n++
	}
	return n
}
