package contexts

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/property/internal/wire"
)

// Type says which values a property takes: "string", "bool", "int", "uint", "double", "size",
// or "enum" and its words, with one space before each.
type Type string

type scalar struct {
	wants   string
	accepts func(value string) bool
}

var scalars = map[Type]scalar{
	"string": {"text", func(string) bool { return true }},
	"bool":   {"true, false, 1 or 0", isBool},
	"int":    {"a signed 64-bit integer", parses(wire.ParseInt)},
	"uint":   {"an unsigned 64-bit integer", parses(wire.ParseUint)},
	"double": {"a floating-point number", parses(wire.ParseFloat)},
	"size":   {"digits followed by k, m or g", isSize},
}

func parseType(words []string) (Type, error) {
	t := Type(strings.Join(words, " "))
	if _, ok := scalars[t]; ok || t == "" || len(words) > 1 && words[0] == "enum" {
		return t, nil
	}
	return "", fmt.Errorf("%q is not a type: use string, bool, int, uint, double, size, or enum and its words", t)
}

// Check returns an error, which does not hold the value, unless the type allows it.
// Every type allows the empty value.
func (t Type) Check(value string) error {
	if value == "" || t == "string" {
		return nil
	}
	if words, ok := strings.CutPrefix(string(t), "enum "); ok {
		if slices.Contains(strings.Split(words, " "), value) {
			return nil
		}
		return errors.New("the value must be one of: " + words)
	}
	if s, ok := scalars[t]; ok && !s.accepts(value) {
		return fmt.Errorf("the type is %s, so the value must be %s", t, s.wants)
	}
	return nil
}

func parses[T any](parse func(string) (T, error)) func(string) bool {
	return func(value string) bool {
		_, err := parse(value)
		return err == nil
	}
}

func isBool(value string) bool {
	return value == "true" || value == "false" || value == "1" || value == "0"
}

func isSize(value string) bool {
	unit := strings.TrimLeft(value, "0123456789")
	return len(unit) < len(value) && (unit == "k" || unit == "m" || unit == "g")
}
