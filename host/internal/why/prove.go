package why

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sort"
	"strings"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/textfile"
)

// maxRefusals bounds the builds of one report. Most need one, since the neverallows are asked first.
const maxRefusals = 20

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
		culprit, reason, err := r.firstRefused(ctx, lines)
		switch {
		case errors.Is(err, policy.ErrNoSource):
			r.note("the policy came without its source, so the fixes use no macros and were not built")
		case err != nil:
			return nil, err
		case reason == "":
			r.place(ctx, findings, lines)
		case culprit == "" || attempt == maxRefusals:
			r.note("the fixes could not be checked, because the policy does not build: " + reason)
		default:
			a.refuse(culprit, reason)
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

// firstRefused builds the policy with the lines. If that fails, it finds the first with which it does.
// The culprit is empty if the policy does not build by itself.
func (r *Report) firstRefused(ctx context.Context, lines []Label) (culprit, reason string, err error) {
	reasons := map[int]string{}
	fails := func(count int) bool {
		_, buildErr := r.built.Try(ctx, addition(lines[:count]))
		var problems textfile.Problems
		var problem textfile.Problem
		switch {
		case errors.As(buildErr, &problems):
			problem = problems[max(0, slices.IndexFunc(problems, isError))]
		case errors.As(buildErr, &problem):
		case buildErr != nil:
			err = buildErr
		}
		reasons[count] = strings.Join(strings.Fields(problem.Message), " ")
		return buildErr != nil
	}
	if !fails(len(lines)) || err != nil {
		return "", "", err
	}
	count := sort.Search(len(lines), fails)
	if count == 0 {
		return "", reasons[0], err
	}
	return strings.TrimPrefix(lines[count-1].String(), teFile+": "), reasons[count], err
}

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
	_, err := r.built.Try(ctx, add)
	var problems textfile.Problems
	if !errors.As(err, &problems) {
		return
	}
	for _, p := range problems {
		file := strings.TrimPrefix(p.File, policy.AddedFolder)
		texts := strings.Split(add.Files[file], "\n")
		if !isError(p) || p.Line < 1 || p.Line > len(texts) {
			continue
		}
		for i := range findings {
			f, text := &findings[i], texts[p.Line-1]
			if !f.Platform && (slices.Contains(f.TE, text) || slices.Contains(f.Labels, Label{file, text})) {
				f.Platform, f.Steps = true, append(f.Steps, "put this into the platform's policy: "+p.Message)
				f.fillFix()
			}
		}
	}
}

func isError(p textfile.Problem) bool { return p.Severity == textfile.Error }
