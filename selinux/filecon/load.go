package filecon

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/seinit/seinit/selinux/internal/automaton"
	"github.com/seinit/seinit/textfile"
)

const maxRules = 100_000

// Load reads the given files in order, as if they were one. After them come any files beside them whose
// names add .homedirs or .local, and the aliases in those that add .subs or .subs_dist.
// The error for bad lines lists them all, as "file:line: error: cause".
func Load(paths ...string) (*Rules, error) { return load(textfile.Read, paths) }

// LoadTrusted is Load for privileged programs. It refuses a file that is a symbolic link, or that its
// group or others may write.
func LoadTrusted(paths ...string) (*Rules, error) { return load(textfile.ReadTrusted, paths) }

// Parse is Load for text in memory.
func Parse(files ...textfile.File) (*Rules, error) { return compile(files, aliases{}, nil) }

func load(read func(string) (textfile.File, error), paths []string) (*Rules, error) {
	var files []textfile.File
	for _, path := range paths {
		f, err := read(path)
		if err != nil {
			return nil, err
		}
		files = append(files, f)
	}
	var as aliases
	var problems textfile.Problems
	for _, path := range paths {
		for _, suffix := range [...]string{".homedirs", ".local", ".subs", ".subs_dist"} {
			switch f, err := read(path + suffix); {
			case errors.Is(err, fs.ErrNotExist):
			case err != nil:
				return nil, err
			case suffix == ".subs":
				as[localAliases] = parseAliases(as[localAliases], f, &problems)
			case suffix == ".subs_dist":
				as[distAliases] = parseAliases(as[distAliases], f, &problems)
			default:
				files = append(files, f)
			}
		}
	}
	return compile(files, as, problems)
}

func compile(files []textfile.File, as aliases, problems textfile.Problems) (*Rules, error) {
	r := &Rules{aliases: as}
	r.wholeDigest = sync.OnceValue(r.digestAll)
	lines, length := 0, 0
	for _, f := range files {
		lines += strings.Count(f.Text, "\n")
	}
	r.rules = make([]Rule, 0, min(lines, maxRules))
	for _, f := range files {
		for pos, words := range f.Records(&problems) {
			if len(r.rules) == maxRules {
				return nil, pos.Errorf("more rules than the limit of %d", maxRules)
			}
			rule, err := parseRule(pos, words)
			if err != nil {
				problems.Errorf(pos, "%v", err)
				continue
			}
			r.rules = append(r.rules, rule)
			length += len(rule.Pattern)
		}
	}

	r.rank()
	var b automaton.Builder
	b.Grow(len(r.rules), length)
	for _, rule := range r.ranked {
		if err := b.Add(rule.Pattern, stem(rule.Pattern), uint8(rule.Kind)); err != nil {
			problems.Errorf(rule.Pos, "pattern %s: %v", abridge(rule.Pattern), err)
			if len(problems) > textfile.MaxProblems {
				break
			}
		}
	}
	if len(problems) > 0 {
		slices.SortStableFunc(problems, func(a, b textfile.Problem) int {
			return cmp.Or(cmp.Compare(a.File, b.File), cmp.Compare(a.Line, b.Line))
		})
		return nil, problems
	}
	r.machine = b.Machine()
	return r, nil
}

// rank orders the rules, weakest first: the patterns by line, and then the literals by line.
func (r *Rules) rank() {
	r.ranked = make([]*Rule, 0, len(r.rules))
	literals := make([]*Rule, 0, len(r.rules))
	for i := range r.rules {
		if rule := &r.rules[i]; fixedLength(rule.Pattern) == len(rule.Pattern) {
			literals = append(literals, rule)
		} else {
			r.ranked = append(r.ranked, rule)
		}
	}
	r.ranked = append(r.ranked, literals...)
	r.contexts = make([]string, len(r.ranked))
	for rank, rule := range r.ranked {
		rule.rank = rank
		if rule.Context != None {
			r.contexts[rank] = rule.Context
		}
	}
}

func parseRule(pos textfile.Pos, words []string) (Rule, error) {
	const shape = "a rule is PATTERN [KIND] CONTEXT"
	for _, word := range words {
		for i := range len(word) {
			if word[i] >= utf8.RuneSelf {
				return Rule{}, fmt.Errorf(`%s is not ASCII; in a pattern, write such bytes as escapes, here \x%02x`,
					abridge(word), word[i])
			}
		}
	}
	rule := Rule{Pattern: words[0], Context: words[len(words)-1], Pos: pos}
	switch {
	case len(words) > 3:
		return rule, fmt.Errorf("unexpected %s: %s", abridge(words[3]), shape)
	case len(words) == 1 || rule.Context[0] == '-':
		return rule, errors.New("the context is missing: " + shape)
	case len(words) == 3:
		kind := slices.Index(kindFields[:], words[1])
		if kind < 0 {
			return rule, fmt.Errorf("%s is none of the kinds%s: %s",
				abridge(words[1]), strings.Join(kindFields[:], " "), shape)
		}
		rule.Kind = Kind(kind)
	}
	return rule, nil
}

func abridge(word string) string {
	const shown = 100
	if len(word) > shown {
		return word[:shown] + "..."
	}
	return word
}
