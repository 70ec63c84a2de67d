package packages

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/seinit/seinit/host/internal/arch"
	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/host/internal/tree"
	"github.com/seinit/seinit/textfile"
)

const lockHeader = "seinit-lock 1"

var pinForm = sync.OnceValue(func() *regexp.Regexp {
	const kinds = `(package|busybox|kernel|shell|loader)`
	return regexp.MustCompile(`^` + kinds + ` ` + namePattern + ` ` + versionPattern + ` [0-9a-f]{64}$`)
})

// lock is a packages.lock, by the name of the target.
type lock map[string]pinned

// pinned is what a list came to on one target.
type pinned struct {
	list list
	pins []debian.Pin
	base debian.Base
}

// all returns the pins of the base, and then the others.
func (p pinned) all() []debian.Pin {
	var all []debian.Pin
	for _, part := range debian.Parts {
		all = append(all, p.base[part]...)
	}
	return append(all, p.pins...)
}

func (p *pinned) add(kind string, pin debian.Pin) {
	if part := debian.Part(kind); kind != "package" {
		p.base[part] = append(p.base[part], pin)
	} else {
		p.pins = append(p.pins, pin)
	}
}

func readLock(dir string) (lock, error) {
	f, err := tree.Read(dir, tree.PackageLock)
	if err != nil {
		return nil, err
	}
	return parseLock(f)
}

func parseLock(f textfile.File) (lock, error) {
	const advice = "restore the file, or delete it and run 'seinit add' to pin afresh"
	l := lock{}
	var problems textfile.Problems
	var target string // of the section that is open
	last := textfile.Pos{}
	for pos, words := range f.Records(&problems) {
		line, section := strings.Join(words, " "), l[target]
		switch {
		case last.Line == 0:
			if line != lockHeader {
				return nil, pos.Errorf("expected %q; a later release of seinit may have written this", lockHeader)
			}
		case target == "" && l.opens(words):
			target = words[1]
			l[target] = pinned{list: words[2:], base: debian.Base{}}
		case target != "" && line == "end":
			target = ""
		case target != "" && pinForm().MatchString(line) && len(section.pins) < maxPackages:
			section.add(words[0], debian.Pin{Name: words[1], Version: words[2], SHA256: words[3]})
			l[target] = section
		default:
			return nil, pos.Errorf("this line is damaged: %s", advice)
		}
		last = pos
	}
	if target != "" {
		problems.Errorf(last, "the pins for %s are cut off here: %s", target, advice)
	}
	return l, problems.Err()
}

// opens reports whether the words start the section of a further target.
func (l lock) opens(words []string) bool {
	if len(words) < 3 || words[0] != "arch" {
		return false
	}
	_, repeated := l[words[1]]
	return !repeated && slices.Contains(arch.Names(), words[1])
}

func (l lock) String() string {
	var text strings.Builder
	text.WriteString("# Written by 'seinit add'. Keep it with the tree.\n" + lockHeader + "\n")
	for _, target := range slices.Sorted(maps.Keys(l)) {
		fmt.Fprintf(&text, "\narch %s %s\n", target, strings.Join(l[target].list, " "))
		for _, part := range debian.Parts {
			for _, pin := range l[target].base[part] {
				fmt.Fprintf(&text, "%s %s %s %s\n", part, pin.Name, pin.Version, pin.SHA256)
			}
		}
		for _, pin := range l[target].pins {
			fmt.Fprintf(&text, "package %s %s %s\n", pin.Name, pin.Version, pin.SHA256)
		}
		text.WriteString("end\n")
	}
	return text.String()
}
