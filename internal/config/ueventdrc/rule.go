package ueventdrc

import (
	"fmt"
	"path"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// Rule gives an owner and mode to device nodes, or to one attribute of devices in /sys.
type Rule struct {
	Pos         textfile.Pos
	Pattern     Pattern
	Attribute   string // empty for a node
	Mode        uint32
	User, Group string
}

// Pattern selects paths: one path, all with a prefix, or a glob.
type Pattern struct {
	text string
	// crossesSlash lets the wildcards of a glob match a slash.
	crossesSlash bool
}

func newPattern(text string, crossesSlash bool) (Pattern, error) {
	p := Pattern{text: text}
	if _, _, isGlob := p.shape(); !isGlob {
		return p, nil
	}
	p.crossesSlash = crossesSlash
	if _, err := p.glob(""); err != nil {
		return Pattern{}, fmt.Errorf("%s: %w", text, err)
	}
	return p, nil
}

func (p Pattern) String() string { return p.text }

// shape returns the text that all matches start with, and whether more than that decides.
func (p Pattern) shape() (fixed string, isPrefix, isGlob bool) {
	switch star := strings.IndexByte(p.text, '*'); star {
	case -1:
		return p.text, false, false
	case len(p.text) - 1:
		return p.text[:star], true, false
	}
	return p.text[:strings.IndexAny(p.text, `*?[\`)], false, true
}

// Match reports whether p selects name.
func (p Pattern) Match(name string) bool {
	fixed, isPrefix, isGlob := p.shape()
	if !isGlob || !strings.HasPrefix(name, fixed) {
		return name == fixed || isPrefix && strings.HasPrefix(name, fixed)
	}
	ok, _ := p.glob(name)
	return ok
}

func (p Pattern) glob(name string) (bool, error) {
	glob := strings.ReplaceAll(p.text, "[!", "[^")
	if p.crossesSlash {
		glob, name = strings.ReplaceAll(glob, "/", "\x00"), strings.ReplaceAll(name, "/", "\x00")
	}
	return path.Match(glob, name)
}

// Partition returns the name in a pattern of the form mtd@NAME.
func (p Pattern) Partition() (name string, ok bool) { return strings.CutPrefix(p.text, "mtd@") }

// Literal returns the pattern for one path, which must hold no star.
func Literal(name string) Pattern { return Pattern{text: name} }

// MayMatchBelow reports whether p could select something inside dir, so that a walk can leave out the rest.
func (p Pattern) MayMatchBelow(dir string) bool {
	fixed, isPrefix, isGlob := p.shape()
	dir += "/"
	switch {
	case strings.HasPrefix(fixed, dir) && (len(fixed) > len(dir) || isPrefix || isGlob):
		return true
	case !strings.HasPrefix(dir, fixed):
		return false
	case isGlob && !p.crossesSlash:
		depth := strings.Count(dir, "/")
		parts := strings.SplitAfterN(p.text, "/", depth+1)
		if len(parts) <= depth {
			return false
		}
		ok, err := Pattern{text: strings.Join(parts[:depth], "")}.glob(dir)
		return ok || err != nil // the cut may have split a class
	}
	return isPrefix || isGlob
}

// Dir returns the deepest folder that holds everything p selects.
func (p Pattern) Dir() string {
	fixed, _, _ := p.shape()
	return path.Dir(fixed)
}

// HiddenRules pairs each rule with a later one that takes every path from it, if the patterns make that certain.
func HiddenRules(rules []Rule, found func(hidden, by Rule)) {
	type key struct {
		attribute string
		pattern   Pattern
	}
	later := map[key]Rule{}
	for i := len(rules) - 1; i >= 0; i-- {
		r := rules[i]
		by, ok := later[key{r.Attribute, r.Pattern}]
		fixed, _, _ := r.Pattern.shape()
		// No device has so long a name, and each prefix costs its length.
		for n := min(len(fixed), 256); n > 0 && !ok; n-- {
			by, ok = later[key{r.Attribute, Pattern{text: fixed[:n] + "*"}}]
		}
		if ok {
			found(r, by)
		} else {
			later[key{r.Attribute, r.Pattern}] = r
		}
	}
}
