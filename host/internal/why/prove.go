package why

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/textfile"
)

// maxAttempts bounds the builds of one report. Most need one, since the neverallows are asked first.
const maxAttempts = 20

// explain returns the findings of the groups, with fixes that build together.
func (r *Report) explain(ctx context.Context, groups []*group) ([]Finding, error) {
	findings := make([]Finding, len(groups))
	if len(groups) == 0 {
		return findings, nil
	}
	if r.facts == nil {
		facts, err := loadFacts(ctx, r.built)
		if err != nil {
			return nil, err
		}
		r.facts = facts
	}
	refused := map[string]string{}
	for attempt := 0; ; attempt++ {
		a := r.advise(groups, refused)
		for i, g := range groups {
			findings[i] = a.finding(g)
		}
		lines := a.lines(findings)
		if len(lines) == 0 {
			return findings, nil
		}
		culprits, err := r.refusedOf(ctx, lines)
		own, isBroken := culprits[Label{}]
		switch {
		case errors.Is(err, policy.ErrNoSource):
			r.note("the policy came without its source, so the fixes use no macros and were not built")
		case err != nil:
			return nil, err
		case len(culprits) == 0:
			r.place(ctx, findings, lines)
		case isBroken:
			r.note("the fixes could not be checked, because the policy does not build: " + own)
		case attempt == maxAttempts:
			r.note("some of the fixes do not build together; explain a shorter log")
		default:
			for line, reason := range culprits {
				a.refuse(strings.TrimPrefix(line.String(), teFile+": "), reason)
			}
			continue
		}
		return findings, nil
	}
}

func (r *Report) note(text string) { r.Notes, _ = addTo(r.Notes, text, -1) }

// refuse keeps a line out of the next advice. If it was a last resort, so are the accesses that it allowed.
func (a *adviser) refuse(line, reason string) {
	if a.refused[line] != "" {
		for access, statement := range a.covering {
			if statement == line {
				a.refused[accessKey(access)] = reason
			}
		}
	}
	a.refused[line] = reason
}

const teFile = "why.te"

// lines returns each line of the fixes once, in an order in which any first part of them can be built.
func (a *adviser) lines(findings []Finding) []Label {
	var declarations, lists, rules, labels []Label
	for _, name := range slices.Sorted(maps.Keys(a.types)) {
		declarations = append(declarations, Label{teFile, a.types[name].declaration})
	}
	for _, f := range findings {
		labels = append(labels, f.Labels...)
		for _, text := range f.TE {
			// A neverallowxperm may forbid ioctl to a domain that has no list of commands.
			if strings.HasPrefix(text, "allowxperm ") {
				lists = append(lists, Label{teFile, text})
			} else {
				rules = append(rules, Label{teFile, text})
			}
		}
	}
	seen := map[Label]bool{}
	return slices.DeleteFunc(slices.Concat(declarations, lists, rules, labels), func(line Label) bool {
		repeated := seen[line]
		seen[line] = true
		return repeated
	})
}

// refusedOf builds the policy with the lines, and returns the reason against each that it refuses.
// If the policy does not build by itself, the reason is under the empty line.
func (r *Report) refusedOf(ctx context.Context, lines []Label) (map[Label]string, error) {
	add := addition(lines)
	problems, err := r.try(ctx, add)
	if culprits := blamed(add, problems); len(problems) == 0 || len(culprits) > 0 {
		return culprits, err
	}
	// A line can put one of the policy's own in the wrong, as by giving a type an attribute. Find the first that does.
	count := sort.Search(len(lines), func(count int) bool {
		fewer, tryErr := r.try(ctx, addition(lines[:count]))
		err = cmp.Or(err, tryErr)
		if len(fewer) > 0 {
			problems = fewer
		}
		return len(fewer) > 0
	})
	var culprit Label
	if count > 0 {
		culprit = lines[count-1]
	}
	return map[Label]string{culprit: oneLine(problems[0].Error())}, err
}

// try returns the mistakes that a build finds, and an error if none could be made.
func (r *Report) try(ctx context.Context, add policy.Addition) (textfile.Problems, error) {
	_, err := r.built.Try(ctx, add)
	if !errors.As(err, new(textfile.Problems)) && !errors.As(err, new(textfile.Problem)) {
		return nil, err
	}
	var problems textfile.Problems
	problems.Add(textfile.Pos{}, err)
	return slices.DeleteFunc(problems, func(p textfile.Problem) bool { return p.Severity != textfile.Error }), nil
}

// blamed returns the added lines on which there are problems.
func blamed(add policy.Addition, problems textfile.Problems) map[Label]string {
	culprits := map[Label]string{}
	for _, p := range problems {
		file, isAdded := strings.CutPrefix(p.File, policy.AddedFolder)
		if texts := strings.Split(add.Files[file], "\n"); isAdded && p.Line >= 1 && p.Line < len(texts) {
			culprits[Label{file, texts[p.Line-1]}] = oneLine(p.Message)
		}
	}
	return culprits
}

func oneLine(text string) string { return strings.Join(strings.Fields(text), " ") }

func addition(lines []Label) policy.Addition {
	files := map[string]string{}
	for _, line := range lines {
		files[line.File] += line.Line + "\n"
	}
	return policy.Addition{Files: files}
}

// place marks the fixes that Android takes only in the platform's folders, not in a vendor's.
// Only source tells which names are private.
func (r *Report) place(ctx context.Context, findings []Finding, lines []Label) {
	if !r.facts.isSplit() || r.built.Form != policy.Source {
		return
	}
	add := addition(lines)
	add.Vendor = true
	problems, _ := r.try(ctx, add) // the same lines have just been built
	culprits := blamed(add, problems)
	for i := range findings {
		f := &findings[i]
		own := slices.Clone(f.Labels)
		for _, text := range f.TE {
			own = append(own, Label{teFile, text})
		}
		if at := slices.IndexFunc(own, func(line Label) bool { return culprits[line] != "" }); at >= 0 {
			f.Platform, f.Steps = true, append(f.Steps, "put this into the platform's policy: "+culprits[own[at]])
			f.fillFix()
		}
	}
}
