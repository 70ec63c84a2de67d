package tree

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/config/rc"
	"github.com/seinit/seinit/textfile"
)

// FileRule is a line of an fs_config.
type FileRule struct {
	Pos textfile.Pos
	// Pattern is absolute and clean, as path.Match takes it.
	Pattern string
	// Beneath means that the rule is for all that lies beneath the folders that match.
	Beneath bool
	// Folder means that the rule is for folders only, and makes one that a plain path names.
	Folder       bool
	User, Group  string
	Mode         uint32
	Capabilities uint64 // a bit for each
}

// IsPlain reports whether the rule names one path.
func (r FileRule) IsPlain() bool { return !r.Beneath && !strings.ContainsAny(r.Pattern, `*?[\`) }

// ParseFSConfig reads lines "PATH USER GROUP MODE [CAPABILITY,...]".
func ParseFSConfig(f textfile.File) ([]FileRule, error) {
	var rules []FileRule
	var problems textfile.Problems
	for pos, words := range f.Records(&problems) {
		if len(rules) == maxLines {
			return nil, pos.Errorf("there may be at most %d rules", maxLines)
		}
		rule, err := parseFileRule(words)
		problems.Add(pos, err)
		rule.Pos = pos
		rules = append(rules, rule)
	}
	return rules, problems.Err()
}

func parseFileRule(words []string) (FileRule, error) {
	if len(words) != 4 && len(words) != 5 {
		return FileRule{}, errors.New(`expected "PATH USER GROUP MODE [CAPABILITY,...]"`)
	}
	r := FileRule{User: words[1], Group: words[2], Folder: strings.HasSuffix(words[0], "/")}
	pattern, beneath := strings.CutSuffix(path.Join("/", words[0]), "/**")
	r.Pattern, r.Beneath = path.Join("/", pattern), beneath
	if _, err := path.Match(r.Pattern, ""); err != nil || strings.Contains(r.Pattern, "**") {
		return r, fmt.Errorf("%.200q is not a pattern: use *, ? and [...] within a name, and /** at the end", words[0])
	}
	mode, err := strconv.ParseUint(words[3], 8, 12)
	if err != nil {
		return r, fmt.Errorf("%.40q is not a mode: expected up to four octal digits, such as 0640", words[3])
	}
	r.Mode = uint32(mode)
	if len(words) == 5 {
		r.Capabilities, err = parseCapabilities(strings.TrimPrefix(words[4], "capabilities="))
	}
	return r, err
}

// parseCapabilities takes names, or a mask as Android's build writes it.
func parseCapabilities(word string) (uint64, error) {
	names := rc.CapabilityNames()
	mask, err := strconv.ParseUint(word, 0, len(names))
	if err == nil && (mask == 0 || strings.HasPrefix(word, "0x")) {
		return mask, nil
	}
	mask = 0
	for name := range strings.SplitSeq(word, ",") {
		bit := slices.Index(names, strings.TrimPrefix(strings.ToUpper(name), "CAP_"))
		if bit < 0 {
			return 0, fmt.Errorf("unknown capability %.40q: expected names such as NET_BIND_SERVICE,NET_RAW", name)
		}
		mask |= 1 << bit
	}
	return mask, nil
}
