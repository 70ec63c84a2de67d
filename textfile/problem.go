package textfile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Pos is a place in a text file. Line counts from 1; 0 means the whole file.
type Pos struct {
	File string `json:"file"`
	Line int    `json:"line,omitempty"`
}

func (p Pos) String() string {
	if p.Line == 0 {
		return p.File
	}
	return p.File + ":" + strconv.Itoa(p.Line)
}

// Severity says how much a Problem matters.
type Severity string

// The severities, worst first.
const (
	Error   Severity = "error"
	Warning Severity = "warning"
	Note    Severity = "note"
)

// Problem is one finding about a file. It prints as "file:line: severity: message".
type Problem struct {
	Pos
	Severity Severity `json:"severity"`
	Message  string   `json:"message"`
}

func (p Problem) Error() string {
	return fmt.Sprintf("%s: %s: %s", p.Pos, p.Severity, p.Message)
}

// Errorf returns an error at p.
func (p Pos) Errorf(format string, args ...any) error {
	return Problem{p, Error, fmt.Sprintf(format, args...)}
}

// MaxProblems bounds a list of problems, so that a file of garbage costs no more than a good one.
const MaxProblems = 1000

// Problems collects findings, so that a user sees all of them in one run.
type Problems []Problem

// Errorf adds an error.
func (ps *Problems) Errorf(pos Pos, format string, args ...any) { ps.addf(pos, Error, format, args) }

// Warnf adds a warning.
func (ps *Problems) Warnf(pos Pos, format string, args ...any) { ps.addf(pos, Warning, format, args) }

// Notef adds a note.
func (ps *Problems) Notef(pos Pos, format string, args ...any) { ps.addf(pos, Note, format, args) }

func (ps *Problems) addf(pos Pos, severity Severity, format string, args []any) {
	switch n := len(*ps); {
	case n < MaxProblems:
		*ps = append(*ps, Problem{pos, severity, fmt.Sprintf(format, args...)})
	case severity == Error && (*ps)[n-1].Message != tooMany:
		// Dropping an error silently could turn a bad file into a good one.
		*ps = append(*ps, Problem{pos, Error, tooMany})
	}
}

const tooMany = "too many problems; the rest are not shown"

// Add adds the problems that err holds, or else err itself as an error at pos. It ignores nil.
func (ps *Problems) Add(pos Pos, err error) {
	if err == nil {
		return
	}
	if many, ok := errors.AsType[Problems](err); ok {
		*ps = append(*ps, many...)
	} else if one, ok := errors.AsType[Problem](err); ok {
		*ps = append(*ps, one)
	} else {
		ps.Errorf(pos, "%v", err)
	}
}

// Err returns the list if it holds an error, and nil if it holds only warnings and notes.
func (ps Problems) Err() error {
	if slices.ContainsFunc(ps, func(p Problem) bool { return p.Severity == Error }) {
		return ps
	}
	return nil
}

// Error prints one problem a line.
func (ps Problems) Error() string {
	lines := make([]string, len(ps))
	for i, p := range ps {
		lines[i] = p.Error()
	}
	return strings.Join(lines, "\n")
}
