package why

import (
	"encoding/hex"
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/sys/quote"
)

// denial is one "avc: denied" record.
type denial struct {
	source, target, class string
	perms                 []string
	fields                map[string]string // all that the record has, decoded
}

var (
	// A log pasted from a web page has no-break spaces where the kernel wrote two plain ones.
	denialStart = regexp.MustCompile(`avc:[\s\x{a0}]+denied[\s\x{a0}]`)
	nameForm    = regexp.MustCompile(`^[\w.-]+$`)
	contextForm = regexp.MustCompile(`^[\w.-]+:[\w.-]+:[\w.-]+(:[\w.,:-]+)?$`)
)

// isName checks the length apart, because a counted repetition is slow to compile, and every command would wait.
func isName(word string) bool { return len(word) <= 128 && nameForm.MatchString(word) }

var errCutShort = errors.New("this denial is cut short or wrapped: it needs scontext, tcontext and tclass on one line")

// parseDenial finds the record in a line of dmesg, logcat or an audit log. It returns nil if there is none.
func parseDenial(line string) (*denial, error) {
	if !strings.Contains(line, "avc:") {
		return nil, nil
	}
	at := denialStart.FindStringIndex(line)
	if at == nil {
		return nil, nil
	}
	record, _, _ := strings.Cut(line[at[1]:], "\x1d") // auditd's own additions follow this
	perms, rest, closed := strings.Cut(record, "}")
	perms, opened := strings.CutPrefix(strings.TrimSpace(perms), "{")
	d := &denial{perms: strings.Fields(perms), fields: map[string]string{}}
	for word := range strings.FieldsSeq(rest) {
		// The audit system wraps a program's own record in single quotes.
		if key, value, ok := strings.Cut(strings.TrimSuffix(word, "'"), "="); ok {
			d.fields[key] = decodeValue(key, value)
		}
	}
	d.source, d.target, d.class = d.fields["scontext"], d.fields["tcontext"], d.fields["tclass"]
	switch {
	case !opened || !closed || len(d.perms) == 0 || len(d.perms) > 32:
		return nil, errors.New("this denial has no list of permissions")
	case !contextForm.MatchString(d.source) || !contextForm.MatchString(d.target) || !isName(d.class):
		return nil, errCutShort
	}
	for _, perm := range d.perms {
		if !isName(perm) {
			return nil, errors.New("this denial names the permission " + readable(perm))
		}
	}
	return d, nil
}

// decodeValue undoes the kernel's quoting: a name is in quotes, or in hex if it holds a space or worse.
func decodeValue(key, value string) string {
	if unquoted := strings.Trim(value, `"“”`); unquoted != value {
		return unquoted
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

// readable keeps text that a program chose, such as a file's name, from acting on the terminal.
func readable(text string) string {
	const longest = 300
	if len(text) > longest {
		text = text[:longest] + "..."
	}
	return quote.Word(text)
}

// xperm returns the ioctl command or the type of netlink message for which the permission was denied,
// if the record names one.
func (d *denial) xperm(perm string) (uint16, bool) {
	var text string
	base := 10
	switch perm {
	case "ioctl":
		text, base = strings.TrimPrefix(d.fields["ioctlcmd"], "0x"), 16
	case "nlmsg":
		text = d.fields["nl-msgtype"]
	}
	n, err := strconv.ParseUint(text, base, 16)
	return uint16(n), err == nil
}

var exampleFields = []string{
	"comm", "path", "name", "property", "service", "interface", "src", "dest",
	"kmod", "ioctlcmd", "nl-msgtype", "trawcon",
}

// example tells who asked for what, leaving out what differs each time, such as the pid.
func (d *denial) example() string {
	var words []string
	for _, key := range exampleFields {
		if value, ok := d.fields[key]; ok {
			words = append(words, key+"="+readable(value))
		}
	}
	return strings.Join(words, " ")
}
