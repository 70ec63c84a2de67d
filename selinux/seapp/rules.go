// Package seapp decides an app's labels. mac_permissions.xml maps its signing certificates to a
// seinfo; seapp_contexts maps its seinfo, uid and name to a domain and a type for its data.
//
// The files of every Android release load.
package seapp

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// maxRules bounds the rules of all the files loaded together.
const maxRules = 20_000

// Rule is one line of seapp_contexts. Fields that the line leaves out are empty.
type Rule struct {
	File string
	Line int

	Domain  string // of the app's process
	Type    string // of the app's data folder
	Level   string
	Boolean string // the rule applies only while this policy boolean is on

	selectors
	levelFrom string
	vendor    bool
}

// selectors is comparable, so that a map finds duplicates. Its text is in lower case.
type selectors struct {
	user, name, path    pattern
	seinfo, sebool      string
	ephemeral, privApp  choice
	v2, autoPlay, owner choice // only older releases have these
	minTargetSdk        int

	systemServer, fromRunAs, isolatedCompute, sandboxAudit, sandboxNext bool
}

// A choice is "true", "false", or empty to match both.
type choice string

func (c choice) matches(value bool) bool { return c == "" || (c == "true") == value }

// A pattern is a name, a prefix that ends in *, or empty to match anything.
type pattern string

func (p pattern) matches(s string) bool {
	if prefix, ok := strings.CutSuffix(string(p), "*"); ok {
		return s != "" && strings.HasPrefix(s, prefix)
	}
	return p == "" || string(p) == s
}

// weight puts a name before every prefix, and a longer prefix before a shorter.
func (p pattern) weight() int {
	if p == "" || strings.HasSuffix(string(p), "*") {
		return len(p)
	}
	return textfile.MaxLine
}

// Rules holds the rules of one or more seapp_contexts files. It is safe for concurrent use.
type Rules struct {
	sorted []Rule
}

// Load reads and parses seapp_contexts files.
func Load(paths ...string) (*Rules, error) {
	files, err := readAll(paths)
	if err != nil {
		return nil, err
	}
	return Parse(files...)
}

func readAll(paths []string) ([]textfile.File, error) {
	files := make([]textfile.File, len(paths))
	for i, path := range paths {
		var err error
		if files[i], err = textfile.Read(path); err != nil {
			return nil, err
		}
	}
	return files, nil
}

// Parse merges seapp_contexts files and holds them to their neverallow lines.
// The error lists every problem with its file and line.
func Parse(files ...textfile.File) (*Rules, error) {
	type identity struct {
		selectors
		vendor bool
	}
	var (
		problems   textfile.Problems
		rules      []Rule
		written    []line
		assertions []line
		first      = map[identity]textfile.Pos{}
	)
	for _, file := range files {
		base := filepath.Base(file.Name)
		vendor := strings.HasPrefix(base, "vendor_") || strings.HasPrefix(base, "odm_")
		for pos, words := range file.Records(&problems) {
			if strings.EqualFold(words[0], "neverallow") {
				if len(assertions) == maxAssertions {
					return nil, pos.Errorf("more than the limit of %d neverallow lines", maxAssertions)
				}
				if a, err := parseLine(pos, words[1:]); err != nil {
					problems.Errorf(pos, "%v", err)
				} else {
					assertions = append(assertions, a)
				}
				continue
			}
			if len(rules) == maxRules {
				return nil, pos.Errorf("more than the limit of %d rules", maxRules)
			}
			l, err := parseLine(pos, words)
			if err != nil {
				problems.Errorf(pos, "%v", err)
				continue
			}
			rule, err := l.rule()
			if err != nil {
				problems.Errorf(pos, "%v", err)
				continue
			}
			rule.vendor = vendor
			id := identity{rule.selectors, vendor}
			if earlier, ok := first[id]; ok {
				problems.Errorf(pos, "the rule at %s has the same selectors", earlier)
				continue
			}
			first[id] = pos
			rules, written = append(rules, rule), append(written, l)
		}
	}
	for _, neverallow := range assertions {
		assert(neverallow, written, &problems)
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	slices.SortStableFunc(rules, func(a, b Rule) int { return slices.Compare(b.precedence(), a.precedence()) })
	return &Rules{rules}, nil
}

// All returns the rules, strongest first.
func (rs *Rules) All() []Rule { return slices.Clone(rs.sorted) }

// precedence lists what ranks a rule, the weightiest first. Larger wins.
func (r *Rule) precedence() []int {
	return []int{
		rank(r.systemServer), rank(r.ephemeral != ""), rank(r.autoPlay != ""), rank(r.v2 != ""), rank(r.owner != ""),
		r.user.weight(), rank(r.seinfo != ""), r.name.weight(), r.path.weight(),
		rank(r.privApp != ""), r.minTargetSdk, rank(r.fromRunAs), rank(r.sebool != ""), rank(!r.vendor),
	}
}

func rank(b bool) int {
	if b {
		return 1
	}
	return 0
}

var keys = []string{
	"isSystemServer", "isEphemeralApp", "user", "seinfo", "name", "path", "isPrivApp", "minTargetSdkVersion",
	"fromRunAs", "isIsolatedComputeApp", "isSdkSandboxAudit", "isSdkSandboxNext", "sebool",
	"isV2App", "isAutoPlayApp", "isOwner",
	"domain", "type", "level", "levelFrom", "levelFromUid",
}

// A line is the key=value words of a rule or a neverallow, with the keys spelt as in keys.
type line struct {
	pos   textfile.Pos
	pairs []pair
}

type pair struct{ key, value string }

// get returns the value of a key, which is empty only if the key is absent.
func (l line) get(key string) string {
	for _, p := range l.pairs {
		if p.key == key {
			return p.value
		}
	}
	return ""
}

func parseLine(pos textfile.Pos, words []string) (line, error) {
	const maxValue = 1024
	l := line{pos: pos}
	for _, word := range words {
		key, value, _ := strings.Cut(word, "=")
		i := slices.IndexFunc(keys, func(k string) bool { return strings.EqualFold(k, key) })
		switch {
		case value == "":
			return l, fmt.Errorf("%.60q is not of the form key=value", word)
		case i < 0:
			return l, fmt.Errorf("unknown key %.60q; the keys are %s", key, strings.Join(keys, ", "))
		case l.get(keys[i]) != "":
			return l, fmt.Errorf("%s is given twice", keys[i])
		case len(value) > maxValue:
			return l, fmt.Errorf("the value of %s is longer than the limit of %d bytes", keys[i], maxValue)
		}
		l.pairs = append(l.pairs, pair{keys[i], value})
	}
	return l, nil
}

func (l line) rule() (Rule, error) {
	var bad error
	oneOf := func(key string, allowed ...string) string {
		value := strings.ToLower(l.get(key))
		if value != "" && !slices.Contains(allowed, value) {
			bad = cmp.Or(bad, fmt.Errorf("%s=%s: it must be one of %s", key, l.get(key), strings.Join(allowed, ", ")))
		}
		return value
	}
	flag := func(key string) choice { return choice(oneOf(key, "true", "false")) }
	lower := func(key string) string { return strings.ToLower(l.get(key)) }
	r := Rule{
		File: l.pos.File, Line: l.pos.Line,
		Domain: l.get("domain"), Type: l.get("type"), Level: l.get("level"), Boolean: l.get("sebool"),
		levelFrom: oneOf("levelFrom", "none", "app", "user", "all"),
		selectors: selectors{
			user: pattern(lower("user")), name: pattern(lower("name")), path: pattern(lower("path")),
			seinfo: lower("seinfo"), sebool: l.get("sebool"),
			ephemeral: flag("isEphemeralApp"), privApp: flag("isPrivApp"),
			v2: flag("isV2App"), autoPlay: flag("isAutoPlayApp"), owner: flag("isOwner"),
			systemServer:    flag("isSystemServer") == "true",
			fromRunAs:       flag("fromRunAs") == "true",
			isolatedCompute: flag("isIsolatedComputeApp") == "true",
			sandboxAudit:    flag("isSdkSandboxAudit") == "true",
			sandboxNext:     flag("isSdkSandboxNext") == "true",
		},
	}
	fromUID := flag("levelFromUid")
	sdk, sdkErr := strconv.ParseUint(cmp.Or(l.get("minTargetSdkVersion"), "0"), 10, 31)
	r.minTargetSdk = int(sdk)
	switch {
	case bad != nil:
		return r, bad
	case sdkErr != nil:
		return r, fmt.Errorf("minTargetSdkVersion=%s: it must be a number from 0 to 2147483647", l.get("minTargetSdkVersion"))
	case fromUID != "" && r.levelFrom != "":
		return r, errors.New("levelFromUid is the old form of levelFrom: give only one")
	case strings.Contains(r.seinfo, ":"):
		return r, fmt.Errorf("seinfo=%s: a colon starts an app's tags, so the rule could never match", l.get("seinfo"))
	case strings.Contains(r.Domain+r.Type, ":"):
		return r, errors.New("domain and type each take the name of a type, not a whole context")
	case r.Domain == "" && r.Type == "":
		return r, errors.New("the rule gives neither a domain nor a type")
	case r.name != "" && r.privApp != "true" && (r.seinfo == "" || r.seinfo == defaultSeinfo):
		return r, fmt.Errorf("name=%s binds to no signer, so any app could take that name: add a seinfo other than default, or isPrivApp=true", l.get("name"))
	case fromUID == "true":
		r.levelFrom = "app"
	}
	return r, nil
}
