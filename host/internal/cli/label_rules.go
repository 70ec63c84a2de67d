package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/textfile"
)

// labelRules are the flags that tell a label command where its rules are: in files, or in a policy.
type labelRules struct {
	kind  string // such as "file_contexts"
	files []string
	input policy.Input
	built *policy.Built // nil with --contexts
}

func (r *labelRules) define(cmd *cobra.Command, kind string) {
	r.kind = kind
	cmd.Long += policyForms
	cmd.Flags().StringArrayVar(&r.files, "contexts", nil, "a "+kind+" `FILE`; repeat it for several, in order")
	definePolicyInput(cmd, &r.input)
}

// loadRules reads the rules with one of a parser's two entry points.
func loadRules[T any](
	cmd *cobra.Command, r *labelRules, load func(...string) (T, error), parse func(...textfile.File) (T, error),
) (rules T, err error) {
	if len(r.files) > 0 {
		if err := refuseWith(cmd, "--contexts", policyInputFlags...); err != nil {
			return rules, err
		}
		return load(r.files...)
	}
	if !r.input.Given() {
		return rules, usagef(`required flag "contexts" or "policy" not set`)
	}
	r.built, err = loadForQuestions(cmd, r.input, true)
	if err != nil {
		return rules, err
	}
	text, found := r.built.Files[r.kind]
	if !found {
		return rules, fmt.Errorf("the policy is %s that comes with no %s", r.built.Form, r.kind)
	}
	// A copy is read under its own name. The lines of a joined file are traced when an answer cites them.
	name := r.built.Origin(r.kind)
	if name == "" {
		name = r.kind
	}
	return parse(textfile.File{Name: name, Text: string(text)})
}

// locate returns the user's own file and line for the position of a rule.
func (r *labelRules) locate(pos textfile.Pos) textfile.Pos {
	if r.built == nil || pos.Line == 0 {
		return pos
	}
	return r.built.Locate(r.kind, pos.Line)
}

// locateIn does the same for the positions that a message cites.
func (r *labelRules) locateIn(message string) string {
	words := strings.Split(message, " ")
	for i, word := range words {
		var line int
		if _, err := fmt.Sscanf(word, r.kind+":%d", &line); err == nil {
			cited := textfile.Pos{File: r.kind, Line: line}
			words[i] = strings.Replace(word, cited.String(), r.locate(cited).String(), 1)
		}
	}
	return strings.Join(words, " ")
}
