package boot

import (
	"regexp"
	"strings"
	"unicode/utf8"

	"github.com/seinit/seinit/textfile"
)

var hereDocument = regexp.MustCompile(`^<<-?[ \t]*\\?['"]?([A-Za-z_][\w.-]*)`)

// PrepareScript returns a script for Options.Script. It refuses a pasted look-alike character where
// the shell would take it for part of a word; in quotes, comments and here-documents it is just text.
// It drops trailing blanks in the two places where the shell would trip over them.
func PrepareScript(script textfile.File) ([]byte, error) {
	var problems textfile.Problems
	var out []byte
	var quote byte
	var markers []string // that end the here-documents now open
	for pos, line := range script.Lines() {
		trimmed := strings.TrimRight(line, " \t")
		if len(markers) > 0 {
			if strings.TrimLeft(trimmed, "\t") == markers[0] {
				markers, line = markers[1:], trimmed
			}
			out = append(append(out, line...), '\n')
			continue
		}
		var bare []byte
	scan:
		for i := 0; i < len(line); i++ {
			switch c := line[i]; {
			case c == '\\' && quote == 0 && i+1 == len(trimmed):
				line = trimmed
			case c == '\\' && quote != '\'' && i+1 < len(line):
				_, size := utf8.DecodeRuneInString(line[i+1:])
				i += size
			case c == quote:
				quote = 0
			case quote != 0:
			case c == '\'' || c == '"':
				quote = c
			case c == '#' && (i == 0 || strings.IndexByte(" \t;&|(", line[i-1]) >= 0):
				break scan
			case strings.HasPrefix(line[i:], "<<<"):
				i += 2
			default:
				if c == '<' {
					if m := hereDocument.FindStringSubmatch(line[i:min(i+256, len(line))]); m != nil {
						markers = append(markers, m[1])
					}
				}
				bare = append(bare, c)
			}
		}
		out = append(append(out, line...), '\n')
		problems.Add(pos, textfile.Lookalike(string(bare)))
		if len(problems) >= textfile.MaxProblems {
			break
		}
	}
	// An empty script must still be a script.
	return append(out, '\n'), problems.Err()
}
