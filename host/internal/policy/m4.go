package policy

import (
	"context"
	"errors"
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/seinit/seinit/textfile"
)

var (
	// Building a policy runs no command and writes no file of its author's choosing.
	unsafeBuiltins = []string{"syscmd", "esyscmd", "mkstemp", "maketemp", "debugfile", "builtin"}
	// In a context file m4 would take /data/format(/.*)? for a call, and label other paths without a word.
	wordBuiltins = []string{"decr", "format", "include", "incr", "index", "len", "regexp", "shift", "substr"}
)

// stagedFiles holds the user's files by the names that the tools know them by.
type stagedFiles map[string]textfile.File

func (s stagedFiles) pos(staged string, line int) textfile.Pos {
	if f, ok := s[staged]; ok {
		return textfile.Pos{File: f.Name, Line: line}
	}
	return textfile.Pos{File: unstaged(staged), Line: line} // named by an include, or in a built folder
}

// stage writes decoded copies of the files into the work folder.
func (b *builder) stage(files []source, comment string) (stagedFiles, error) {
	staged := make(stagedFiles, len(files))
	var problems textfile.Problems
	for _, f := range files {
		text, err := f.read()
		if err != nil {
			problems.Add(textfile.Pos{File: f.path}, err)
			continue
		}
		for pos, line := range text.Lines() {
			code, _, _ := strings.Cut(line, comment)
			problems.Add(pos, textfile.Lookalike(code))
			if len(problems) > textfile.MaxProblems {
				return nil, problems
			}
		}
		staged[f.staged] = text
		if err := b.write(f.staged, text.Text); err != nil {
			return nil, err
		}
	}
	return staged, problems.Err()
}

var (
	m4Message = regexp.MustCompile(`(?m)^\S*m4:([^:\s]+):(\d+): (?:ERROR: |Warning: )?(.*)$`)
	m4Input   = regexp.MustCompile(`(?m)^m4debug: input read from (.*)$`)
)

// expand runs m4 over the files, without the named builtins.
func (b *builder) expand(ctx context.Context, files []source, without ...string) (*expansion, error) {
	files = slices.Concat(b.sources.flagMacros, files)
	staged, err := b.stage(files, "#")
	if err != nil {
		return nil, err
	}
	args := []string{"--fatal-warnings", "--synclines", "--nesting-limit=4096", "--debug=i"}
	for _, name := range slices.Concat(unsafeBuiltins, without) {
		args = append(args, "--undefine="+name)
	}
	for _, name := range slices.Sorted(maps.Keys(b.plan.defines)) {
		args = append(args, "--define="+name+"="+b.plan.defines[name])
	}
	for _, dir := range b.sources.dirs {
		args = append(args, "--include="+dir)
	}
	for _, f := range files {
		args = append(args, f.staged)
	}
	text, messages, err := m4.run(ctx, b.work, args...)
	if err != nil {
		return nil, explainM4Failure(err, messages, staged)
	}
	// All that m4 says besides is what the source has it print.
	for line := range strings.Lines(messages) {
		if !strings.HasPrefix(line, "m4debug: ") && strings.TrimSpace(line) != "" {
			b.warnOnce(textfile.Pos{File: b.plan.home()}, "m4: "+strings.TrimSpace(line))
		}
	}
	trace := sync.OnceValue(func() []outputLine { return runTraced(ctx, staged, args) })
	return &expansion{text: text, files: staged, trace: trace}, nil
}

// runTraced runs m4 again, on copies of the files whose lines end in comments that say where they are.
// It returns nil if that fails, which costs only the precision of a line number.
func runTraced(ctx context.Context, staged stagedFiles, args []string) []outputLine {
	var b builder                               // the build may have ended, and its folder with it
	defer func() { _ = os.RemoveAll(b.work) }() // scratch files
	for name, file := range staged {
		if b.write(name, withPlaces(name, file)) != nil {
			return nil
		}
	}
	text, _, err := m4.run(ctx, b.work, args...)
	if err != nil {
		return nil
	}
	return (&expansion{text: text}).all()
}

func explainM4Failure(err error, messages string, staged stagedFiles) error {
	var problems textfile.Problems
	for _, m := range m4Message.FindAllStringSubmatch(messages, textfile.MaxProblems) {
		problems.Errorf(staged.pos(m[1], atoi(m[2])), "m4: %s", explainM4(m[3]))
	}
	if len(problems) > 0 {
		return problems
	}
	read := m4Input.FindAllStringSubmatch(messages, -1)
	if errors.Is(err, errLimit) && read != nil {
		return staged.pos(read[len(read)-1][1], 0).Errorf("%v; a macro used here may call itself without end", err)
	}
	return err
}

func explainM4(message string) string {
	switch {
	case message == "end of file in string":
		return "a quote opened here with ` is never closed with '"
	case message == "end of file in argument list":
		return "the ( of a macro call here is never closed"
	case strings.HasPrefix(message, "recursion limit"):
		return "a macro used here calls itself without end"
	}
	return message
}
