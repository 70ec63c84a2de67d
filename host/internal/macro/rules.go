package macro

import (
	"regexp"
	"slices"
	"strings"
)

// rule is an allow statement. In a macro, its names may hold the placeholders of the arguments.
type rule struct{ sources, targets, classes, perms []string }

// body is what a macro expands to.
type body struct {
	rules      []rule
	attributes []string // that it gives to its first argument
	arguments  int
	reserves   bool // it holds a neverallow, which may clash with rules elsewhere
	declares   bool // it does more than grant, such as declare a type or a transition
}

var (
	comment     = regexp.MustCompile(`#.*`)
	token       = regexp.MustCompile(`[\w.-]+|\S`)
	placeholder = regexp.MustCompile(`ARG[1-3]`)
	plainName   = regexp.MustCompile(`^\w[\w.-]*$`)
)

func tokens(text string) []string { return token.FindAllString(comment.ReplaceAllString(text, ""), -1) }

// parseBody reports false for a macro that takes no argument, or has a rule with *, ~ or an exception.
func parseBody(text string) (b body, ok bool) {
	for _, name := range placeholder.FindAllString(comment.ReplaceAllString(text, ""), -1) {
		b.arguments = max(b.arguments, argumentIndex(name)+1)
	}
	for statement := range strings.SplitSeq(comment.ReplaceAllString(text, ""), ";") {
		words := tokens(statement)
		switch {
		case len(words) == 0 || words[0] == "dontaudit":
		case words[0] == "neverallow":
			b.reserves = true
		case words[0] == "typeattribute" && len(words) == 3 && words[1] == "ARG1":
			b.attributes = append(b.attributes, words[2])
		case words[0] == "allow":
			r, ok := parseRule(words[1:])
			if !ok {
				return body{}, false
			}
			b.rules = append(b.rules, r)
		default:
			b.declares = true
		}
	}
	return b, b.arguments > 0
}

func argumentIndex(placeholder string) int { return int(placeholder[len("ARG")] - '1') }

func parseRule(words []string) (rule, bool) {
	var sets [4][]string
	for i := range sets {
		if i == 2 && len(words) > 0 && words[0] == ":" {
			words = words[1:]
		}
		sets[i], words = cutSet(words)
		if sets[i] == nil {
			return rule{}, false
		}
	}
	return rule{sets[0], sets[1], sets[2], sets[3]}, len(words) == 0
}

// cutSet takes a name, or names in braces, off the front. It returns nil for a set with *, ~ or an exception.
func cutSet(words []string) (set, rest []string) {
	depth := 0
	for i, word := range words {
		switch {
		case word == "{":
			depth++
		case word == "}":
			depth--
		case !plainName.MatchString(word):
			return nil, nil
		case !slices.Contains(set, word):
			set = append(set, word)
		}
		if depth <= 0 {
			return set, words[i+1:]
		}
	}
	return nil, nil
}

// grants lists what the rule allows, with the arguments in place of the placeholders.
func (r rule) grants(args []string) []Access {
	var all []Access
	for _, source := range r.sources {
		source = fill(source, args)
		for _, target := range r.targets {
			target = fill(target, args)
			if target == "self" {
				target = source
			}
			for _, class := range r.classes {
				for _, perm := range r.perms {
					all = append(all, Access{source, target, class, perm})
				}
			}
		}
	}
	return all
}

func fill(pattern string, args []string) string {
	if !strings.Contains(pattern, "ARG") {
		return pattern
	}
	return placeholder.ReplaceAllStringFunc(pattern, func(name string) string { return args[argumentIndex(name)] })
}

// bind returns args with the one added that makes a pattern such as ARG2_socket stand for name, if there is one.
func bind(pattern, name string, args []string) ([]string, bool) {
	at := placeholder.FindStringIndex(pattern)
	if at == nil {
		return args, pattern == name
	}
	value, starts := strings.CutPrefix(name, pattern[:at[0]])
	value, ends := strings.CutSuffix(value, pattern[at[1]:])
	i := argumentIndex(pattern[at[0]:])
	if !starts || !ends || value == "" || args[i] != "" && args[i] != value {
		return nil, false
	}
	args = slices.Clone(args)
	args[i] = value
	return args, true
}
