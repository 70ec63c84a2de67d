package policy

import (
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/textfile"
)

// parseWarning matches a warning of checkpolicy's parser, with the two lines of source that it quotes.
var parseWarning = regexp.MustCompile(`(?m)^.*WARNING '(.*)' at token '.*' on line (\d+):\n.*\n.*\n`)

// discarded gives, by a phrase of the compilers' warning, the words that start or mark the rules
// which an older format cannot hold.
var discarded = []struct {
	phrase   string
	keywords []string
}{
	{"GLBLUB", []string{"glblub"}},
	{"default type", []string{"default_type"}},
	{"default", []string{"default_user", "default_role", "default_range"}},
}

// passOnWarnings records whatever a compiler said in a run that succeeded.
func (b *builder) passOnWarnings(t tool, messages string, conf *expansion) {
	for _, m := range parseWarning.FindAllStringSubmatch(messages, textfile.MaxProblems) {
		b.warnOnce(conf.at(atoi(m[2])), m[1])
	}
	for line := range strings.Lines(parseWarning.ReplaceAllString(messages, "")) {
		line = strings.TrimSpace(line)
		if line != "" {
			b.warnOnce(b.subjectOf(line, conf), t.name+": "+line)
		}
	}
}

// subjectOf returns the first rule that a warning without a place is about, or else the policy as a whole.
func (b *builder) subjectOf(warning string, conf *expansion) textfile.Pos {
	for _, d := range discarded {
		if !strings.Contains(warning, d.phrase) {
			continue
		}
		for t := range te.Tokens(conf.text) {
			if t.Is(d.keywords...) {
				return conf.at(t.Line)
			}
		}
	}
	if b.plan == nil {
		return textfile.Pos{File: b.Paths[0]}
	}
	return textfile.Pos{File: b.plan.home()}
}

// warnOnce is for the messages of tools, which may run twice.
func (b *builder) warnOnce(pos textfile.Pos, message string) {
	if !slices.Contains(b.problems, textfile.Problem{Pos: pos, Severity: textfile.Warning, Message: message}) {
		b.problems.Warnf(pos, "%s", message)
	}
}
