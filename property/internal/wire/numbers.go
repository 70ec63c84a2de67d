package wire

import (
	"strconv"
	"strings"
)

// ParseInt reads a value of type int.
func ParseInt(value string) (int64, error) {
	digits, base := radix(value)
	return strconv.ParseInt(digits, base, 64)
}

// ParseUint reads a value of type uint.
func ParseUint(value string) (uint64, error) {
	digits, base := radix(value)
	return strconv.ParseUint(digits, base, 64)
}

// radix reads a number as Android does: 0x means hexadecimal, and a leading zero means nothing.
func radix(value string) (digits string, base int) {
	if len(value) > 2 && strings.EqualFold(value[:2], "0x") && value[2] != '-' && value[2] != '+' {
		return value[2:], 16
	}
	return value, 10
}

// ParseFloat reads a value of type double, without the underscores that only Go allows.
func ParseFloat(value string) (float64, error) {
	if strings.Contains(value, "_") {
		return 0, strconv.ErrSyntax
	}
	return strconv.ParseFloat(value, 64)
}
