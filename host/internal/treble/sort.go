package treble

import (
	"cmp"
	"strings"
)

// metacharacters are those that Android's fc_sort takes for the start of a regular expression.
const metacharacters = ".^$?*+|[({"

// Specificity ranks a line of file_contexts as Android's fc_sort does.
type Specificity struct {
	literal int // 1 if the pattern has no metacharacter
	stem    int // the characters before the first metacharacter
	length  int
	typed   int // 1 if the line names a kind of file
}

// SpecificityOf ranks the line that has the given pattern, and may name a kind of file.
func SpecificityOf(pattern string, typed bool) Specificity {
	s := Specificity{literal: 1, length: len(pattern) - strings.Count(pattern, `\`)}
	if typed {
		s.typed = 1
	}
	for i := 0; i < len(pattern); i++ {
		if pattern[i] == '\\' {
			i++
		} else if strings.IndexByte(metacharacters, pattern[i]) >= 0 {
			break
		}
		s.stem++
	}
	// fc_sort takes a character for escaped throughout if it is escaped anywhere, as in /a.b\.so.
	for _, c := range metacharacters {
		if strings.ContainsRune(pattern, c) && !strings.Contains(pattern, `\`+string(c)) {
			s.literal = 0
		}
	}
	return s
}

// Compare puts the less specific line first, so that the more specific one wins.
func (s Specificity) Compare(other Specificity) int {
	return cmp.Or(s.literal-other.literal, s.stem-other.stem, s.length-other.length, s.typed-other.typed)
}
