// Package expand replaces references to properties, as rc files and .prop imports write them.
package expand

import (
	"fmt"
	"strings"
)

// Word replaces ${name}, ${name:-default} and $$ in a word. An empty property with no default is an error.
func Word(word string, get func(name string) string) (string, error) {
	if !strings.Contains(word, "$") {
		return word, nil
	}
	var b strings.Builder
	for rest := word; ; {
		before, after, found := strings.Cut(rest, "$")
		b.WriteString(before)
		switch {
		case !found:
			return b.String(), nil
		case strings.HasPrefix(after, "$"):
			b.WriteByte('$')
			rest = after[1:]
			continue
		case !strings.HasPrefix(after, "{"):
			return "", fmt.Errorf("stray $ in %q: write ${name} for a property, or $$ for a dollar sign", word)
		}
		var reference string
		reference, rest, found = strings.Cut(after[1:], "}")
		if !found {
			return "", fmt.Errorf("${ is never closed in %q", word)
		}
		name, value, hasDefault := strings.Cut(reference, ":-")
		if name == "" {
			return "", fmt.Errorf("${} names no property in %q", word)
		}
		if set := get(name); set != "" {
			value = set
		} else if !hasDefault {
			return "", fmt.Errorf("property %s is not set, and ${%s} has no default", name, name)
		}
		b.WriteString(value)
	}
}
