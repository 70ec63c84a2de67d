// Package packages keeps a tree's list of Debian packages and their pins, and turns the packages into files
// for an image. No script of a package is ever run.
package packages

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/seinit/seinit/host/internal/debian"
	"github.com/seinit/seinit/textfile"
)

// maxPackages bounds a list, and the pins for one target.
const maxPackages = 2000

const (
	// To apt, a - at the end of a name means "remove".
	namePattern    = `[a-z0-9][a-z0-9+.-]{0,200}[a-z0-9+]`
	versionPattern = `[0-9][A-Za-z0-9+.~:-]{0,200}`
)

// The bounded repeats make this and pinForm too costly to compile at every start.
var entryForm = sync.OnceValue(func() *regexp.Regexp {
	return regexp.MustCompile(`^(-` + namePattern + `|` + namePattern + `(=` + versionPattern + `)?)$`)
})

// list holds the sorted entries of a packages.list: NAME, NAME=VERSION, or -NAME for a dependency to do without.
type list []string

// CheckEntry returns an error unless a list can hold the entry.
func CheckEntry(entry string) error {
	if !entryForm().MatchString(entry) {
		return fmt.Errorf("%.80q is not the name of a Debian package: expected NAME or NAME=VERSION, in lower case",
			entry)
	}
	return nil
}

func nameOf(entry string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(entry, "-"), "=")
	return name
}

func readList(f textfile.File, err error) (textfile.File, list, error) {
	if err != nil {
		return f, nil, err
	}
	l, err := parseList(f)
	return f, l, err
}

func parseList(f textfile.File) (list, error) {
	var l list
	var problems textfile.Problems
	seen := map[string]int{}
	for pos, words := range f.Records(&problems) {
		name := nameOf(words[0])
		switch err := CheckEntry(words[0]); {
		case err != nil:
			problems.Add(pos, err)
		case len(words) > 1:
			problems.Errorf(pos, "expected one package a line")
		case seen[name] != 0:
			problems.Errorf(pos, "%s is in line %d already", name, seen[name])
		case len(l) == maxPackages:
			return nil, pos.Errorf("a list may have at most %d packages", maxPackages)
		default:
			seen[name] = pos.Line
			l = append(l, words[0])
		}
	}
	slices.Sort(l)
	return l, problems.Err()
}

func (l list) has(name string) bool {
	return slices.ContainsFunc(l, func(entry string) bool { return nameOf(entry) == name })
}

// edit returns the list's text with entries added or replaced and names removed. Other lines stay as they are.
func edit(f textfile.File, add, remove []string) textfile.File {
	var lines []string
	for _, line := range f.Lines() {
		lines = append(lines, line)
	}
	entryOf := func(line string) string { return append(strings.Fields(line), "")[0] }
	for _, entry := range add {
		at := slices.IndexFunc(lines, func(line string) bool { return nameOf(entryOf(line)) == nameOf(entry) })
		if at < 0 {
			lines = append(lines, entry)
		} else {
			lines[at] = strings.Replace(lines[at], entryOf(lines[at]), entry, 1)
		}
	}
	f.Text = ""
	for _, line := range lines {
		if !slices.Contains(remove, nameOf(entryOf(line))) {
			f.Text += line + "\n"
		}
	}
	return f
}

// unneeded are the packages that only install others, or that serve another init and its scripts.
var unneeded = strings.Fields(`
	adduser passwd base-passwd dpkg install-info ucf sensible-utils debconf debconf-2.0 cdebconf
	init init-system-helpers initscripts insserv lsb-base sysv-rc sysvinit-core sysvinit-utils openrc
	runit runit-helper sysuser-helper
	systemd systemd-sysv systemd-sysusers systemd-tmpfiles libpam-systemd udev
	cron cron-daemon logrotate iproute2 procps psmisc`)

func (l list) request(keep []debian.Pin) debian.Request {
	r := debian.Request{Without: slices.DeleteFunc(slices.Clone(unneeded), l.has), Keep: keep}
	for _, entry := range l {
		if name, without := strings.CutPrefix(entry, "-"); without {
			r.Without = append(r.Without, name)
		} else {
			r.Install = append(r.Install, entry)
		}
	}
	return r
}
