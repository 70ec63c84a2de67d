package rc

import "github.com/seinit/seinit/internal/expand"

// Properties returns the value of a property, or "" if it is unset.
type Properties func(name string) string

// Expand replaces ${name}, ${name:-default} and $$ in a word. An empty property with no default is an error.
func Expand(word string, get Properties) (string, error) { return expand.Word(word, get) }

// ExpandAll is Expand for each of the words.
func ExpandAll(words []string, get Properties) ([]string, error) {
	expanded := make([]string, len(words))
	for i, word := range words {
		var err error
		if expanded[i], err = Expand(word, get); err != nil {
			return nil, err
		}
	}
	return expanded, nil
}

// checkReferences finds the mistakes that no value of any property could mend.
func checkReferences(words []string) error {
	_, err := ExpandAll(words, func(string) string { return "set" })
	return err
}
