package access

import (
	"cmp"
	"slices"
	"strings"

	"github.com/seinit/seinit/selinux/policydb"
)

// Rule is a rule between types, in words.
type Rule struct {
	Kind   policydb.RuleKind `json:"kind"`
	Source string            `json:"source"`
	Target string            `json:"target"`
	Class  string            `json:"class"`
	// Perms has only "ioctl" or "nlmsg" if the rule lists Numbers.
	Perms   []string `json:"permissions,omitempty"`
	Numbers []string `json:"numbers,omitempty"`
	// Result is the type that a transition gives, to objects of this Name if there is one.
	Result string `json:"result,omitempty"`
	Name   string `json:"name,omitempty"`
	Branch
	// Lines are the places in the source that the rule was compiled from, where those are known.
	Lines []string `json:"lines,omitempty"`

	matched policydb.Rule // the part of the compiled rule that a search asked for
}

// Branch is one side of an if statement. Its zero value stands for none.
type Branch struct {
	Condition string `json:"condition,omitempty"`
	Else      bool   `json:"else,omitempty"`
}

// String writes the rule in the policy language.
func (r Rule) String() string {
	words := []string{string(r.Kind), r.Source, r.Target + ":" + r.Class}
	if r.Result == "" {
		words = append(words, formatSet(r.Perms))
	} else {
		words = append(words, r.Result)
	}
	if len(r.Numbers) > 0 {
		words = append(words, formatSet(r.Numbers))
	}
	if r.Name != "" {
		words = append(words, `"`+r.Name+`"`)
	}
	text := strings.Join(words, " ") + ";"
	switch {
	case r.Condition == "":
		return text
	case r.Else:
		return "if (" + r.Condition + ") { } else { " + text + " }"
	default:
		return "if (" + r.Condition + ") { " + text + " }"
	}
}

func formatSet(words []string) string {
	// The language takes a run of numbers only in braces.
	if len(words) == 1 && !strings.Contains(words[0], "-0x") {
		return words[0]
	}
	return "{ " + strings.Join(words, " ") + " }"
}

func sortRules(rules []Rule) {
	slices.SortFunc(rules, func(a, b Rule) int {
		order := cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Source, b.Source),
			cmp.Compare(a.Target, b.Target), cmp.Compare(a.Class, b.Class))
		if order != 0 {
			return order
		}
		return cmp.Compare(a.String(), b.String())
	})
}

func isXperm(kind policydb.RuleKind) bool {
	return kind == policydb.AllowXperm || kind == policydb.AuditAllowXperm || kind == policydb.DontAuditXperm
}

// GivesType reports whether rules of a kind have a result in place of permissions.
func GivesType(kind policydb.RuleKind) bool {
	return kind == policydb.TypeTransition || kind == policydb.TypeChange || kind == policydb.TypeMember
}
