package wire

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// MaxValue is the longest value, in bytes, of a name that does not start with "ro.".
const MaxValue = 91

// IsReadOnly reports whether a name can be set only once.
func IsReadOnly(name string) bool { return strings.HasPrefix(name, "ro.") }

// IsControl reports whether setting a name is a request about a service.
func IsControl(name string) bool { return strings.HasPrefix(name, "ctl.") }

// The names, apart from ctl.*, that make init act.
const (
	Powerctl     = "sys.powerctl"
	ReloadPolicy = "selinux.reload_policy"
	Restorecon   = "selinux.restorecon_recursive"
)

// IsCommand reports whether setting a name makes init act.
func IsCommand(name string) bool {
	return IsControl(name) || name == Powerctl || name == ReloadPolicy || name == Restorecon
}

// Staged starts the names whose values wait in the store for the next boot.
const Staged = "next_boot."

// IsSaved reports whether the value of a name outlives a boot.
func IsSaved(name string) bool {
	return strings.HasPrefix(name, "persist.") || strings.HasPrefix(name, Staged)
}

// IsNameByte reports whether c may be part of a name.
func IsNameByte(c byte) bool {
	return 'a' <= c && c <= 'z' || c == '.' || c == '_' || '0' <= c && c <= ':' || '@' <= c && c <= 'Z' || c == '-'
}

// CheckName refuses an illegal name.
func CheckName(name string) *Refusal {
	if name == "" {
		return Refuse(InvalidName, "the name is empty")
	} else if len(name) > MaxString {
		return Refuse(InvalidName, "a name of %d bytes is over the limit of %d", len(name), MaxString)
	}
	for i := range len(name) {
		switch c := name[i]; {
		case !IsNameByte(c):
			_, n := utf8.DecodeRuneInString(name[i:])
			return Refuse(InvalidName, "a name may hold letters, digits and . _ - @ : but not %+q", name[i:i+n])
		case c == '.' && (i == 0 || i == len(name)-1 || name[i-1] == '.'):
			return Refuse(InvalidName, "a name may not start or end with a dot, or hold two in a row")
		}
	}
	return nil
}

// CheckPrefix refuses a prefix that no legal name has, nor any ctl.VERB$SERVICE.
func CheckPrefix(prefix string) *Refusal {
	if IsControl(prefix) {
		prefix = strings.Replace(prefix, "$", "_", 1)
	}
	return CheckName(prefix + "x")
}

// CheckValue refuses a value that no type would allow for the name.
func CheckValue(name, value string) *Refusal {
	switch {
	case len(value) > MaxValue && !IsReadOnly(name) && !IsControl(name):
		return Refuse(InvalidValue, "a value of %d bytes is over the limit of %d; only ro. values may be longer",
			len(value), MaxValue)
	case len(value) > MaxString:
		return Refuse(InvalidValue, "a value of %d bytes is over the limit of %d", len(value), MaxString)
	case !utf8.ValidString(value):
		return Refuse(InvalidValue, "the value is not UTF-8")
	case strings.IndexByte(value, 0) >= 0:
		return Refuse(InvalidValue, "the value holds a NUL byte")
	}
	return nil
}

// Check refuses an illegal name or value.
func Check(name, value string) *Refusal {
	if refusal := CheckName(name); refusal != nil {
		return refusal
	}
	return CheckValue(name, value)
}

// Printable makes any name fit for a message: one word of bounded length, which cannot pass for
// another field of an audit record.
func Printable(name string) string {
	const longest = 200
	if len(name) > longest {
		return Printable(name[:longest]) + "...(" + strconv.Itoa(len(name)) + ")"
	}
	return strings.Map(func(r rune) rune {
		if r == '$' || r < utf8.RuneSelf && IsNameByte(byte(r)) {
			return r
		}
		return '?'
	}, name)
}
