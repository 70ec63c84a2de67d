package policy

import (
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/textfile"
)

// joined is a context file that is put together from several. Each line knows where it came from.
type joined []joinedLine

type joinedLine struct {
	text string // without its newline
	pos  textfile.Pos
	role treble.Role
}

// joinedName stands for a joined file in problems, until locate puts the user's files in its place.
const joinedName = "<joined>"

var joinedPlace = regexp.MustCompile(joinedName + `:\d+`)

func linesOf(file textfile.File) joined {
	var lines joined
	for pos, text := range file.Lines() {
		lines = append(lines, joinedLine{text: text, pos: pos})
	}
	return lines
}

func (j joined) text() string {
	var b strings.Builder
	for _, line := range j {
		b.WriteString(line.text)
		b.WriteByte('\n')
	}
	return b.String()
}

// file returns the text for a parser. Init will read it within the limits of any text file, so they apply here.
func (j joined) file(name string) (textfile.File, error) {
	file, err := textfile.Decode(name, []byte(j.text()))
	file.Name = joinedName
	return file, err
}

// line returns the line with the given number, or else the nearest.
func (j joined) line(number int) joinedLine {
	if len(j) == 0 {
		return joinedLine{pos: textfile.Pos{File: "the policy"}}
	}
	return j[min(max(number, 1), len(j))-1]
}

// locate changes every place in the joined text to the user's own.
func (j joined) locate(p textfile.Problem) textfile.Problem {
	if p.File == joinedName {
		p.Pos = j.line(p.Line).pos
	}
	p.Message = joinedPlace.ReplaceAllStringFunc(p.Message, func(place string) string {
		return j.line(atoi(place[len(joinedName)+1:])).pos.String()
	})
	return p
}

// sortDevice sorts the rules of the vendor, and those of the ODM, as Android's build does. Their comments
// would no longer stand beside them, and are dropped.
func (j joined) sortDevice() joined {
	type ranked struct {
		joinedLine
		rank treble.Specificity
	}
	var platform joined
	var device []ranked
	for _, line := range j {
		code, _, _ := strings.Cut(line.text, "#")
		words := strings.Fields(code)
		if !line.role.OfDevice() {
			platform = append(platform, line)
		} else if len(words) > 0 {
			line.text = strings.TrimSpace(code)
			device = append(device, ranked{line, treble.SpecificityOf(words[0], len(words) > 2)})
		}
	}
	slices.SortStableFunc(device, func(a, b ranked) int {
		if a.role != b.role {
			return int(a.role - b.role)
		}
		return a.rank.Compare(b.rank)
	})
	for _, line := range device {
		platform = append(platform, line.joinedLine)
	}
	return platform
}
