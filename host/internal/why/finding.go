package why

import (
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// Finding is a group of denials with the same types, class and cause.
type Finding struct {
	Source string   `json:"source"`
	Target string   `json:"target"`
	Class  string   `json:"class"`
	Perms  []string `json:"permissions"`
	Count  int      `json:"count"`
	// Permissive means that none of the denials was enforced.
	Permissive bool     `json:"permissive"`
	Examples   []string `json:"examples,omitempty"`

	Cause policydb.Cause `json:"cause"`
	Why   []string       `json:"why"`
	// Neverallows are those that forbid the access as it was logged.
	Neverallows []Neverallow `json:"neverallows,omitempty"`
	// Warning says why the right is dangerous, or only a symptom.
	Warning string `json:"warning,omitempty"`
	// Fix is the remedy as a person reads it: TE, Labels and Steps. It is empty if nothing needs to change.
	Fix []string `json:"fix,omitempty"`
	// TE holds the lines to append to a .te file.
	TE     []string `json:"te,omitempty"`
	Labels []Label  `json:"labels,omitempty"`
	// Platform means that a vendor's folder cannot take these lines.
	Platform bool `json:"platform,omitempty"`
	// Steps are what is done outside the policy's files, or in place of a fix.
	Steps []string `json:"steps,omitempty"`
	// Rule is the narrowest statement that allows the access, where one would, builds and is not dangerous.
	Rule string `json:"rule,omitempty"`
}

// Neverallow is one statement, after m4.
type Neverallow struct {
	textfile.Pos
	Text string `json:"text"`
}

// Label is a line to append to a context file.
type Label struct {
	File string `json:"file"`
	Line string `json:"line"`
}

func (l Label) String() string { return l.File + ": " + l.Line }

func (f *Finding) fillFix() {
	f.Fix = nil
	prefix := ""
	if len(f.Labels)+len(f.Steps) > 0 {
		prefix = "policy: "
	}
	for _, line := range f.TE {
		f.Fix = append(f.Fix, prefix+line)
	}
	for _, label := range f.Labels {
		f.Fix = append(f.Fix, label.String())
	}
	f.Fix = append(f.Fix, f.Steps...)
}

func (f Finding) headline() string {
	return fmt.Sprintf("%s was denied { %s } on %s:%s", f.Source, strings.Join(f.Perms, " "), f.Target, f.Class)
}

// forbiddenBy returns a line for each of the first neverallows. Android's may name a hundred types.
func (f Finding) forbiddenBy() []string {
	const most, longest = 3, 160
	var lines []string
	for i, n := range f.Neverallows {
		if i == most {
			return append(lines, fmt.Sprintf("and so do %d more", len(f.Neverallows)-most))
		}
		text := n.Text
		if len(text) > longest {
			text = text[:longest/2] + " ... " + text[len(text)-longest/2:]
		}
		lines = append(lines, fmt.Sprintf("the neverallow at %s forbids it: %s", n.Pos, text))
	}
	return lines
}

// String returns the finding as lines for a terminal.
func (f Finding) String() string {
	var b strings.Builder
	b.WriteString(f.headline())
	if f.Count > 1 {
		fmt.Fprintf(&b, ", %d times", f.Count)
	}
	if f.Permissive {
		b.WriteString(" (permissive, so it went ahead)")
	}
	b.WriteByte('\n')
	section := func(title string, lines ...string) {
		for _, line := range lines {
			fmt.Fprintf(&b, "  %-5s %s\n", title, line)
			title = ""
		}
	}
	section("seen:", f.Examples...)
	section("why:", slices.Concat(f.Why, f.forbiddenBy())...)
	if f.Warning != "" {
		section("warn:", f.Warning)
	}
	section("fix:", f.Fix...)
	return b.String()
}

// ForVendor returns the findings with the fixes that only the platform can take turned into steps,
// so that TE prints what can be appended to a vendor's file.
func ForVendor(findings []Finding) []Finding {
	findings = slices.Clone(findings)
	for i, f := range findings {
		if f.Platform {
			f.Steps, f.TE, f.Labels = nil, nil, nil
			for _, line := range f.Fix {
				f.Steps = append(f.Steps, "platform: "+line)
			}
			findings[i] = f
		}
	}
	return findings
}

// TE returns what can be appended to a .te file: each statement once, and all else in comments.
func TE(findings []Finding) string {
	var b strings.Builder
	written := map[string]bool{}
	for _, f := range findings {
		var comments, statements []string
		if len(f.TE)+len(f.Labels) == 0 {
			comments = slices.Concat([]string{"No rule: " + f.headline()}, f.Why, f.forbiddenBy())
		}
		if f.Warning != "" {
			comments = append(comments, f.Warning)
		}
		isNew := func(line string) bool {
			seen := written[line]
			written[line] = true
			return !seen
		}
		for _, label := range f.Labels {
			if isNew(label.String()) {
				comments = append(comments, label.String())
			}
		}
		for _, line := range f.TE {
			if isNew(line) {
				statements = append(statements, line+"\n")
			}
		}
		for _, line := range append(comments, f.Steps...) {
			b.WriteString("# " + line + "\n")
		}
		b.WriteString(strings.Join(statements, ""))
	}
	return b.String()
}
