package denial

import (
	"encoding/hex"
	"errors"
	"iter"
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
)

// This file parses one record. A "\n" in its text is a place where a line ended, which may be inside a word.

const (
	maxPerms = 32
	maxName  = 128
)

var (
	nameForm    = regexp.MustCompile(`^[\w.-]+$`)
	contextForm = regexp.MustCompile(`^[\w.-]+:[\w.-]+:[\w.-]+(:[\w.,:-]+)?$`)
	field       = regexp.MustCompile(`([\w-]+)=("[^"=]*"|\S*)`)
	// A line that starts with one of these was wrapped between two words.
	wrappedField = regexp.MustCompile(`\n(for\b|(?:p?pid|[ug]id|sid|comm|path|name|dev|ino|property|` +
		`service|interface|[sdlf]addr|[lf]port|src|dest|netif|kmod|` +
		`key|capability|ioctlcmd|nl-msgtype|[st]rawcon|app)=)`)
	// These are found even where the space before them was lost, or one was put after them.
	mainField = regexp.MustCompile(`([st]context|permissive) ?= ?`)
	classKey  = regexp.MustCompile(`t\n?c\n?l\n?a\n?s\n?s\s?=\s?`)
	// What follows a class where the next line was joined to it. Anything else would be more of its name.
	afterClass  = regexp.MustCompile(`^($|[^a-z_]|avc|audit|type=|permissive)`)
	leadingName = regexp.MustCompile(`^\w*`)
	// The start of another line of dmesg, /dev/kmsg, logcat or an audit log.
	nextMessage    = regexp.MustCompile(`\n(\[|<\d|\d+,\d+,|\d+-\d+[ -]|[VDIWEF]/|type=)`)
	missedProperty = regexp.MustCompile(`Access denied finding property "([^"\s]+)"`)

	errCutShort = errors.New("this denial is cut short: it needs the whole of scontext, tcontext and tclass")
)

// isName checks the length apart, because a counted repetition is slow to compile, and every command would wait.
func isName(word string) bool { return len(word) <= maxName && nameForm.MatchString(word) }

// parseRecord takes the text that follows the word "denied". The policy tells where names end.
func parseRecord(p *policydb.Policy, text string) (Denial, error) {
	text, _, _ = strings.Cut(text, "\x1d") // auditd's own additions follow this
	list, rest, closed := strings.Cut(text, "}")
	list, opened := strings.CutPrefix(strings.TrimSpace(list), "{")
	at := classKey.FindStringIndex(rest)
	switch {
	case !opened || closed && strings.TrimSpace(list) == "":
		return Denial{}, errors.New("this denial has no list of permissions")
	case !closed || at == nil:
		return Denial{}, errCutShort
	}
	d := Denial{Fields: map[string]string{}}
	for key, value := range fields(rest[:at[0]]) {
		if _, repeated := d.Fields[key]; repeated && strings.HasSuffix(key, "context") {
			return Denial{}, errCutShort // and the end of another record follows it
		}
		d.Fields[key] = value
	}
	tail := rest[at[1]:]
	for key, value := range fields(nextMessage.Split(tail, 2)[0]) {
		switch {
		case d.Fields[key] != "" || value == "":
		case key == "permissive":
			d.Fields[key] = value[:1]
		case key == "srawcon" || key == "trawcon" || key == "app":
			d.Fields[key] = value
		}
	}
	// The C library names the property whose file could not be read, on a line of its own.
	if m := missedProperty.FindStringSubmatch(tail); m != nil && strings.HasSuffix(d.Fields["name"], "_prop:s0") {
		d.Fields["property"] = m[1]
	}
	d.Source, d.Target = d.Fields["scontext"], d.Fields["tcontext"]
	d.Class = className(p, list, tail)
	d.Perms = permissions(p, list, d.Class)
	whole := contextForm.MatchString(d.Source) && contextForm.MatchString(d.Target) && isName(d.Class)
	if !whole || endsInClass(p, d) {
		return Denial{}, errCutShort
	}
	if len(d.Perms) > maxPerms {
		return Denial{}, errors.New("this denial has more permissions than a class can have")
	}
	for _, perm := range d.Perms {
		if !isName(perm) {
			return Denial{}, errors.New("this denial names the permission " + Readable(perm))
		}
	}
	return d, nil
}

// fields yields the keys and the decoded values of some text.
func fields(text string) iter.Seq2[string, string] {
	text = strings.ReplaceAll(wrappedField.ReplaceAllString(text, " $1"), "\n", "")
	text = mainField.ReplaceAllString(text, " $1=")
	return func(yield func(key, value string) bool) {
		for _, m := range field.FindAllStringSubmatch(text, -1) {
			if !yield(m[1], decodeValue(m[1], m[2])) {
				return
			}
		}
	}
}

// className finds the class at the start of text, which may be wrapped, or run into the next line.
func className(p *policydb.Policy, list, text string) string {
	word, rest, _ := strings.Cut(text[:min(len(text), maxName)], " ")
	for end := len(word); end > 0; end-- {
		class := strings.ReplaceAll(word[:end], "\n", "")
		if declares(p, class, permissions(p, list, class)) && afterClass.MatchString(word[end:]) {
			return class
		}
	}
	if strings.HasPrefix(rest, "permissive") {
		word = strings.ReplaceAll(word, "\n", "")
	}
	return leadingName.FindString(word)
}

// permissions splits a list. Two parts around the end of a line are one name if the class has that name.
func permissions(p *policydb.Policy, list, class string) []string {
	var perms []string
	for word := range strings.SplitSeq(list, " ") {
		for i, part := range strings.Fields(word) {
			last := len(perms) - 1
			if i > 0 && p.HasPermission(class, perms[last]+part) {
				perms[last] += part
			} else {
				perms = append(perms, part)
			}
		}
	}
	return perms
}

func declares(p *policydb.Policy, class string, perms []string) bool {
	return !slices.ContainsFunc(perms, func(perm string) bool { return !p.HasPermission(class, perm) })
}

// endsInClass reports whether the record stops inside the name of its class, as in "tclass=fi".
func endsInClass(p *policydb.Policy, d Denial) bool {
	if d.Fields["permissive"] != "" || declares(p, d.Class, d.Perms) {
		return false
	}
	return slices.ContainsFunc(p.Classes(), func(c policydb.Class) bool {
		known := func(perm string) bool { return slices.Contains(c.Perms[:], perm) }
		return c.Name != d.Class && strings.HasPrefix(c.Name, d.Class) && slices.ContainsFunc(d.Perms, known)
	})
}

// decodeValue undoes the kernel's quoting: a name is in quotes, or in hex if it holds a space or worse.
func decodeValue(key, value string) string {
	// The audit system wraps a program's own record in single quotes.
	value = strings.TrimRight(value, "'`")
	if strings.HasPrefix(value, `"`) {
		unquoted, _, _ := strings.Cut(strings.TrimLeft(value, `"`), `"`)
		return unquoted
	}
	if digits, ok := strings.CutPrefix(value, disarmed); ok {
		raw, _ := hex.DecodeString(digits) // as much as is whole
		return string(raw)
	}
	if key == "path" || key == "name" || key == "comm" || key == "trawcon" {
		raw, err := hex.DecodeString(value)
		if err == nil && value == strings.ToUpper(value) && strings.ContainsFunc(string(raw), needsHex) {
			return string(raw)
		}
	}
	return value
}

func needsHex(r rune) bool { return r <= ' ' || r == '"' || r > '~' }
