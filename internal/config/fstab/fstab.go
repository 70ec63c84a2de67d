// Package fstab parses Android's fstab files, and the arguments of the rc commands that mount.
package fstab

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/seinit/seinit/textfile"
)

// MaxEntries is the most entries that a file may hold.
const MaxEntries = 10000

// AnyType is the type of an entry that takes whichever filesystem its device holds.
const AnyType = "auto"

// Entry is one thing to mount.
type Entry struct {
	Pos               textfile.Pos
	Source, Dir, Type string
	Flags             uintptr // of mount(2)
	Options           string  // for the filesystem
	// CopyUp asks for a tmpfs that starts with the files of its mount point.
	CopyUp bool
	// Stray holds the words of a mount command that are neither flags nor in the place of the options.
	Stray []string

	Wait, Check, Formattable, NoFail, Late bool
	Slot                                   Slot
	ReadaheadKB                            uint64

	// CheckerOptional says that a system without a checker for this entry is no mistake.
	CheckerOptional bool

	SwapPriority           int // -1 leaves it to the kernel
	ZramBytes, ZramPercent uint64

	// Foreign marks an entry that is for recovery, vold, a flashing tool or a person, and so is not mounted.
	Foreign bool
	// Refused is the first manager flag without which mounting would be unsafe or wrong.
	Refused string
	// Skipped holds the Android-only manager flags, which have no effect.
	Skipped []string
}

// Slot says which A/B suffix is added to an entry's source.
type Slot int

// The choices of slot.
const (
	NoSlot Slot = iota
	CurrentSlot
	OtherSlot
)

// Parse returns the good entries of f. A bad line becomes a problem, and the other lines still count.
func Parse(f textfile.File) ([]Entry, textfile.Problems) {
	var entries []Entry
	var problems textfile.Problems
	for pos, words := range f.Records(&problems) {
		if len(entries) == MaxEntries {
			problems.Errorf(pos, "more entries than the limit of %d", MaxEntries)
			break
		}
		e, err := parseEntry(pos, words, &problems)
		if err != nil {
			problems.Errorf(pos, "%v", err)
			continue
		}
		entries = append(entries, e)
	}
	if len(entries) == 0 && len(problems) == 0 {
		problems.Warnf(textfile.Pos{File: f.Name}, "the file has no entries")
	}
	return entries, problems
}

func parseEntry(pos textfile.Pos, words []string, problems *textfile.Problems) (Entry, error) {
	if len(words) < 5 {
		const form = "SOURCE MOUNTPOINT TYPE MOUNT_FLAGS MANAGER_FLAGS"
		return Entry{}, fmt.Errorf("want %s, but the line has %d fields", form, len(words))
	}
	// Linux's fstab ends in two numbers. The second asks for a check unless it is 0.
	if len(words) <= 6 && !slices.ContainsFunc(words[4:], isNotDigit) {
		managerFlags := "defaults"
		if len(words) == 6 && words[5] != "0" {
			managerFlags = "check=optional"
		}
		words = append(words[:4:4], managerFlags)
	}
	e := Entry{
		Pos: pos, Source: unescape.Replace(words[0]), Dir: unescape.Replace(words[1]), Type: words[2], SwapPriority: -1,
	}
	e.Foreign = slices.Contains([]string{"emmc", "mtd", "bml"}, e.Type)
	e.addMountWords(strings.Split(words[3], ","))
	for word := range strings.SplitSeq(words[4], ",") {
		if err := e.addManagerFlag(word); errors.Is(err, errUnknownFlag) {
			problems.Warnf(pos, "unknown manager flag %q", word)
		} else if err != nil {
			return Entry{}, fmt.Errorf("%s: %w", word, err)
		}
	}
	// A space after a comma must not make an entry lose its demand for verity or encryption.
	for _, extra := range words[5:] {
		problems.Warnf(pos, "extra field %q is ignored: flags are separated by commas alone", extra)
		for word := range strings.SplitSeq(extra, ",") {
			e.noteRefusal(word)
		}
	}
	if warning := e.StrayWarning(); warning != "" {
		problems.Warnf(pos, "%s", warning)
	}
	if tag, ok := e.Tag(); ok && tag.Value == "" {
		return Entry{}, fmt.Errorf("no value follows %s", tag)
	}
	if !e.Foreign && e.Type != "swap" {
		if !path.IsAbs(e.Dir) {
			return Entry{}, fmt.Errorf("mount point %q is not an absolute path", e.Dir)
		}
		e.Dir = path.Clean(e.Dir)
	}
	return e, nil
}

func isNotDigit(word string) bool { return len(word) != 1 || word < "0" || word > "9" }

// unescape undoes the way in which an fstab spells the characters that would end a field.
var unescape = strings.NewReplacer(`\040`, " ", `\011`, "\t", `\134`, `\`)

// Refusal says why e must not be mounted, or returns nil.
func (e Entry) Refusal() error {
	if e.Refused == "" || e.Foreign {
		return nil
	}
	return fmt.Errorf("%s asks for %s (%s), which is not supported; it is never mounted without",
		e.Dir, refused[e.Refused], e.Refused)
}

// Checker returns the name of the program that the flag "check" runs.
func (e Entry) Checker() string {
	if e.IsExt() {
		return "e2fsck"
	}
	return "fsck." + e.Type
}

// Formatter returns the name of the program that the flag "formattable" runs.
func (e Entry) Formatter() string { return "mkfs." + e.Type }

// IsExt reports whether the filesystem is ext2, ext3 or ext4.
func (e Entry) IsExt() bool { return strings.HasPrefix(e.Type, "ext") }
