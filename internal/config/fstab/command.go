package fstab

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// ParseMount parses the arguments of the rc command "mount TYPE SOURCE DIR [FLAG...] [OPTIONS]".
func ParseMount(args []string) (Entry, error) {
	if len(args) < 3 {
		return Entry{}, errors.New("want TYPE SOURCE DIR [FLAG...] [OPTIONS]")
	}
	e := Entry{Type: args[0], Source: args[1], Dir: args[2]}
	var words []string
	rest := args[3:]
	for i, word := range rest {
		isLast := i == len(rest)-1
		// Android passes over options that "wait" follows. A word with an equals sign can be nothing else.
		onlyWaitFollows := slices.Equal(rest[i+1:], []string{"wait"})
		if word == "wait" {
			e.Wait = true
			continue
		}
		holdsOptions := isLast || onlyWaitFollows && strings.Contains(word, "=")
		for part := range strings.SplitSeq(word, ",") {
			if holdsOptions || isMountFlag(part) {
				words = append(words, part)
			} else if !e.noteRefusal(part) {
				e.Stray = append(e.Stray, part)
			}
		}
	}
	e.addMountWords(words)
	e.Foreign = false // noauto only keeps an entry from mount_all
	return e, nil
}

// StrayWarning says which words are passed over, or returns "" if none is.
func (e Entry) StrayWarning() string {
	switch {
	case len(e.Stray) > 0:
		return fmt.Sprintf("ignoring %q: only mount flags may come before the last word, which holds the options",
			strings.Join(e.Stray, " "))
	case e.Flags&unix.MS_BIND != 0 && e.Options != "":
		return fmt.Sprintf("ignoring %q: a bind takes only mount flags, such as ro", e.Options)
	}
	return ""
}

// Selection is what the arguments of mount_all, umount_all or swapon_all ask for.
type Selection struct {
	Path        string // empty for the default file
	early, late bool
}

// ParseSelection parses "[FSTAB] [--early|--late]".
func ParseSelection(args []string) (Selection, error) {
	var s Selection
	for _, arg := range args {
		switch {
		case arg == "--early" && !s.late:
			s.early = true
		case arg == "--late" && !s.early:
			s.late = true
		case s.Path == "" && !strings.HasPrefix(arg, "-"):
			s.Path = arg
		default:
			return Selection{}, fmt.Errorf("unexpected %q: want [FSTAB] [--early|--late]", arg)
		}
	}
	return s, nil
}

// Includes reports whether the command applies to e.
func (s Selection) Includes(e Entry) bool {
	return !e.Foreign && (!s.early || !e.Late) && (!s.late || e.Late)
}

// DefaultPaths lists where the default fstab may be, strongest first. get reads a property.
func DefaultPaths(get func(name string) string) []string {
	var paths []string
	for _, name := range []string{"fstab_suffix", "hardware", "hardware.platform"} {
		if suffix := get("ro.boot." + name); suffix != "" {
			for _, dir := range []string{"/odm/etc/", "/vendor/etc/", "/system/etc/", "/"} {
				paths = append(paths, dir+"fstab."+suffix)
			}
		}
	}
	return append(paths, "/fstab")
}
