package macro

import (
	"fmt"
	"regexp"
	"strings"
)

var notInName = regexp.MustCompile(`[^a-z0-9]+`)

// Identifier makes the name of a type from any text.
func Identifier(text string) string {
	name := strings.Trim(notInName.ReplaceAllString(strings.ToLower(text[:min(len(text), 96)]), "_"), "_")
	if name == "" || name[0] <= '9' {
		return "x" + name
	}
	return name
}

// Pattern returns the pattern of file_contexts that matches just this path, and that m4 has no quote or comment in.
func Pattern(path string) string {
	var b strings.Builder
	for _, c := range []byte(regexp.QuoteMeta(path)) {
		if c <= ' ' || c > '~' || c == '`' || c == '\'' || c == '#' {
			fmt.Fprintf(&b, `\x%02x`, c)
		} else {
			b.WriteByte(c)
		}
	}
	return b.String()
}
