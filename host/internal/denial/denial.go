// Package denial reads the "avc: denied" records of a log, in the forms in which people paste them,
// and knows which of the denied rights are dangerous or only a symptom.
package denial

import (
	"path"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/sys/quote"
	"github.com/seinit/seinit/textfile"
)

// Denial is one record.
type Denial struct {
	Source, Target string // contexts
	Class          string
	Perms          []string
	// Fields holds all that the record says, decoded, such as "comm", "name" or "interface".
	// A program chose these values, so they need Readable before they are shown.
	Fields map[string]string
	Pos    textfile.Pos // where the record starts
	// Granted marks the record of an auditallow rule, which is no denial.
	Granted bool
}

// Permissive reports whether the access went ahead.
func (d Denial) Permissive() bool { return d.Fields["permissive"] == "1" }

// Path returns the object's absolute path, or "" if the record has none. Many hold only the last name.
func (d Denial) Path() string {
	file := strings.TrimSuffix(d.Fields["path"], " (deleted)")
	if !path.IsAbs(file) {
		return ""
	}
	return path.Clean(file)
}

// Xperm returns the ioctl command or the type of netlink message for which the permission was denied,
// if the record names one.
func (d Denial) Xperm(perm string) (uint16, bool) {
	var text string
	base := 10
	switch perm {
	case "ioctl":
		text, base = strings.TrimPrefix(d.Fields["ioctlcmd"], "0x"), 16
	case "nlmsg":
		text = d.Fields["nl-msgtype"]
	}
	// Some kernels print all 32 bits of a command. The policy looks at the lower 16.
	n, err := strconv.ParseUint(text, base, 32)
	return uint16(n), err == nil
}

var exampleFields = []string{
	"comm", "path", "name", "property", "service", "interface", "src", "dest",
	"kmod", "ioctlcmd", "nl-msgtype", "trawcon",
}

// Example tells who asked for what, leaving out what differs each time, such as the pid.
func (d Denial) Example() string {
	var words []string
	for _, key := range exampleFields {
		if value, ok := d.Fields[key]; ok {
			words = append(words, key+"="+Readable(value))
		}
	}
	return strings.Join(words, " ")
}

// Readable keeps text that a program chose, such as a file's name, from acting on the terminal.
func Readable(text string) string {
	const longest = 300
	if len(text) > longest {
		text = text[:longest] + "..."
	}
	return quote.Word(text)
}
