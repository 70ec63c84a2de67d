// Package propfile parses the text files of the property service: .prop files and property_owners.
package propfile

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/property/internal/wire"
	"github.com/seinit/seinit/textfile"
)

// maxLines bounds the settings and imports of one file.
const maxLines = 100_000

const space = " \t\v\f\r"

// Line is a setting, or an import if Import is not empty.
type Line struct {
	Pos         textfile.Pos
	Name, Value string
	Import      string // a path, which may hold ${name}
	Filter      Filter
}

// Filter limits an import to one name, or to a prefix if it ends in *. The empty filter admits all.
type Filter string

// Admits reports whether the filter lets a name through.
func (f Filter) Admits(name string) bool {
	if prefix, ok := strings.CutSuffix(string(f), "*"); ok {
		return strings.HasPrefix(name, prefix)
	}
	return f == "" || name == string(f)
}

// Parse returns the lines of a .prop file that can be used, and the problems of the others.
//
// NAME?=VALUE is a default, which Android's build resolves within each file: it is left out
// if the file also has NAME=VALUE, before or after it.
func Parse(file textfile.File) ([]Line, textfile.Problems) {
	var lines []Line
	var problems textfile.Problems
	defaults, assigned := map[textfile.Pos]bool{}, map[string]bool{}
	for pos, text := range file.Lines() {
		text = strings.Trim(text, space)
		if text == "" || text[0] == '#' {
			continue
		}
		if len(lines) == maxLines {
			problems.Errorf(pos, "more than the limit of %d settings", maxLines)
			return nil, problems
		}
		text, isDefault := cutDefaultMark(text)
		line, err := parseLine(text)
		if err != nil {
			problems.Errorf(pos, "%v", err)
			continue
		}
		// A value is free text, so the character may be meant.
		if err := textfile.Lookalike(line.Value); err != nil {
			problems.Warnf(pos, "the value of %s holds a %v", line.Name, err)
		}
		if isDefault {
			defaults[pos] = true
		} else {
			assigned[line.Name] = true
		}
		line.Pos = pos
		lines = append(lines, line)
	}
	return slices.DeleteFunc(lines, func(l Line) bool { return defaults[l.Pos] && assigned[l.Name] }), problems
}

// cutDefaultMark turns NAME?=VALUE into NAME=VALUE.
func cutDefaultMark(text string) (plain string, found bool) {
	name, value, found := strings.Cut(text, "?=")
	if !found || strings.Contains(name, "=") {
		return text, false
	}
	return name + "=" + value, true
}

func parseLine(text string) (Line, error) {
	name, value, isSetting := strings.Cut(text, "=")
	if err := textfile.Lookalike(name); err != nil {
		return Line{}, err
	}
	// "import=1" sets a property of that name.
	if words := strings.Fields(name); len(words) > 0 && words[0] == "import" && (len(words) > 1 || !isSetting) {
		return parseImport(strings.Fields(text)[1:])
	}
	if !isSetting {
		return Line{}, errors.New("expected NAME=VALUE or import PATH [FILTER]")
	}
	line := Line{Name: strings.Trim(name, space), Value: strings.Trim(value, space)}
	if refusal := wire.Check(line.Name, line.Value); refusal != nil {
		if err := textfile.Lookalike(line.Value); err != nil {
			return Line{}, fmt.Errorf("%s: %w; it holds a %w", wire.Printable(line.Name), refusal, err)
		}
		return Line{}, fmt.Errorf("%s: %w", wire.Printable(line.Name), refusal)
	}
	if wire.IsCommand(line.Name) {
		return Line{}, fmt.Errorf("%s is a command, which a file cannot give; use an rc action", line.Name)
	}
	return line, nil
}

func parseImport(args []string) (Line, error) {
	switch len(args) {
	case 1:
		return Line{Import: args[0]}, nil
	case 2:
		return Line{Import: args[0], Filter: Filter(args[1])}, nil
	}
	return Line{}, errors.New("import takes a path and at most one filter")
}
