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
	// trace, if set, returns the same lines with the comments of withPlaces.
	trace func() []outputLine

	// Filled in when first needed, which a build without mistakes never does.
	output  []outputLine
	samples []outputLine // every sampleGap-th line, and what comes before the first
	input   map[string][]string
}

// outputLine is one line of an expansion.
type outputLine struct {
	number int // in the expansion, marks included
	end    int // the offset of the line after it
	text   string
	file   string // the staged name
	line   int
}

// lines yields every line that is not a mark.
func (e *expansion) lines() iter.Seq[outputLine] { return e.linesAfter(beforeFirst) }

// Until a #line mark names a file, the lines are policy.conf's own.
var beforeFirst = outputLine{file: confName}

func (e *expansion) linesAfter(last outputLine) iter.Seq[outputLine] {
	return func(yield func(outputLine) bool) {
		at := last
		at.line++
		for text := range strings.Lines(e.text[at.end:]) {
			at.number++
			at.end += len(text)
			if mark, ok := strings.CutPrefix(text, "#line "); ok {
				digits, file, named := strings.Cut(strings.TrimSuffix(mark, "\n"), " ")
				if n, err := strconv.Atoi(digits); err == nil && (!named || strings.HasPrefix(file, `"`)) {
					at.line = n
					if named {
						at.file = strings.Trim(file, `"`)
					}
					continue
				}
			}
			at.text = text
			if !yield(at) {
				return
			}
			at.line++
		}
	}
}

// all returns every line that is not a mark.
func (e *expansion) all() []outputLine {
	if e.output == nil {
		lines := strings.Count(e.text, "\n") - strings.Count(e.text, "\n#line ")
		e.output = slices.AppendSeq(make([]outputLine, 0, lines+1), e.lines())
	}
	return e.output
}

// index returns the place in all of the line with the given number, or else of the nearest.
func (e *expansion) index(number int) int {
	i, _ := slices.BinarySearchFunc(e.all(), number, func(l outputLine, n int) int { return l.number - n })
	return min(i, len(e.output)-1)
}

// at returns the user's line behind the line of the expansion that has the given number.
func (e *expansion) at(number int) textfile.Pos {
	if e.trace == nil {
		l := e.line(number)
		return e.files.pos(l.file, l.line)
	}
	return e.origin(e.index(number))
}

const sampleGap = 32

// line returns the line with the given number, or else the nearest. It needs far less memory than all.
func (e *expansion) line(number int) outputLine {
	if e.samples == nil {
		e.samples = []outputLine{beforeFirst}
		for l := range e.lines() {
			if l.number >= e.samples[len(e.samples)-1].number+sampleGap {
				e.samples = append(e.samples, l)
			}
		}
	}
	i, _ := slices.BinarySearchFunc(e.samples, number, func(l outputLine, n int) int { return l.number - n })
	found := e.samples[max(i-1, 0)]
	for found = range e.linesAfter(found) {
		if found.number >= number {
			break
		}
	}
	return found
}

// origin returns the user's line that a line of the output came from.
func (e *expansion) origin(index int) textfile.Pos {
	at := e.all()[index]
	if e.trace == nil || e.copied(at) {
		return e.files.pos(at.file, at.line)
	}
	// m4 gives all that a macro call makes the line where the call starts. For rules that are passed as an
	// argument, as to userdebug_or_eng, the next comment of the traced run says which line has just ended.
	traced := e.trace()
	if len(traced) != len(e.all()) {
		return e.files.pos(at.file, at.line)
	}
	for _, l := range traced[index:min(index+maxExpansion, len(traced))] {
		for _, place := range strings.Split(l.text, placeMark)[1:] {
			file, digits, _ := strings.Cut(strings.TrimSpace(place), " ")
			// An earlier line is that of a macro's definition.
			if line := atoi(digits); file == at.file && line >= at.line {
				return e.files.pos(file, line)
			}
		}
	}
	return e.files.pos(at.file, at.line)
}

// copied reports whether m4 left a line as it was written.
func (e *expansion) copied(l outputLine) bool {
	if e.input == nil {
		e.input = map[string][]string{}
	}
	if e.input[l.file] == nil {
		e.input[l.file] = strings.Split(e.files[l.file].Text, "\n")
	}
	input := e.input[l.file]
	return l.line >= 1 && l.line <= len(input) && input[l.line-1] == strings.TrimSuffix(l.text, "\n")
}

const (
	placeMark = " #@place "
	// maxExpansion bounds the search through the lines that one line of source expands to.
	maxExpansion = 1000
)

// withPlaces ends the lines of a file in comments that give their places. It spares the lines after which
// m4 skips white space, because a comment there would become the start of an argument.
func withPlaces(staged string, file textfile.File) string {
	var b strings.Builder
	for pos, line := range file.Lines() {
		b.WriteString(line)
		code := strings.TrimSpace(line)
		if code != "" && !strings.HasSuffix(code, "(") && !strings.HasSuffix(code, ",") {
			b.WriteString(placeMark + staged + " " + strconv.Itoa(pos.Line))
		}
		b.WriteByte('\n')
	}
	return b.String()
}

// fileAt returns the staged name of the file behind the line of the expansion that has the given number.
func (e *expansion) fileAt(number int) string { return e.line(number).file }
