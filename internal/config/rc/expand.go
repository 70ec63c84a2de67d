package rc

import (
	"strings"

	"github.com/seinit/seinit/internal/config/expand"
	"github.com/seinit/seinit/textfile"
)

// Properties returns the value of a property, or "" if it is unset.
type Properties func(name string) string

// Expand replaces ${name}, ${name:-default} and $$ in a word. An empty property with no default is an error.
func Expand(word string, get Properties) (string, error) { return expand.Word(word, get) }

// ExpandAll is Expand for each of the words.
func ExpandAll(words []string, get Properties) ([]string, error) {
	expanded := make([]string, len(words))
	for i, word := range words {
		var err error
		expanded[i], err = Expand(word, get)
		if err != nil {
			return nil, err
		}
	}
	return expanded, nil
}

// checkReferences finds the mistakes that are wrong whatever the properties hold.
// It rewrites Android 4.4's $name, which takes the rest of its word, as ${name}.
func (p *parser) checkReferences(pos textfile.Pos, words []string) error {
	anything := func(string) string { return "set" }
	for i, word := range words {
		_, err := Expand(word, anything)
		if err == nil {
			continue
		}
		dollar := strings.LastIndexByte(word, '$')
		name := word[dollar+1:]
		words[i] = word[:dollar] + "${" + name + "}"
		if _, still := Expand(words[i], anything); still != nil || !onlyOf(name, "_-.@:") {
			return err
		}
		const advice = "$%s is an old way to name a property: write ${%[1]s}, or $$%[1]s for a dollar sign"
		p.problems.Warnf(pos, advice, name)
	}
	return nil
}
