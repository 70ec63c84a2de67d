// Package macro words accesses as a policy's author would: in that policy's own macros. It learns what each
// grants by expanding it, so it never names one that the policy lacks, or defines otherwise.
package macro

import (
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/host/internal/policy"
	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/selinux/policydb"
)

// Access is one permission of one type on another.
type Access struct{ Source, Target, Class, Perm string }

// Book holds the macros of one policy.
type Book struct {
	policy   *policydb.Policy
	names    []string            // of all macros, sorted
	permSets map[string][]string // such as r_file_perms
	bodies   map[string]body     // of the macros that take arguments
	ioctls   map[uint16]string
	declared map[string][]string // the attributes of types that the policy does not have yet
	rules    *te.Rules           // nil in a book without macros
}

// None returns a book without macros, which words everything as plain rules.
func None(p *policydb.Policy) *Book {
	return &Book{
		policy: p, permSets: map[string][]string{}, bodies: map[string]body{}, ioctls: map[uint16]string{},
		declared: map[string][]string{},
	}
}

var definition = regexp.MustCompile("(?m)^\\s*define\\(`?([A-Za-z_]\\w*)'?,")

const (
	arguments = "(ARG1, ARG2, ARG3)"
	separator = "\n@@@\n"
)

// Load expands the macros of a policy. One that came without its source has none.
func Load(ctx context.Context, built *policy.Built) (*Book, error) {
	b := None(built.Policy)
	source, err := built.Macros()
	if err != nil || source == "" {
		return b, err
	}
	b.rules, err = built.Rules()
	if err != nil {
		return nil, err
	}
	for _, m := range definition.FindAllStringSubmatch(source, -1) {
		b.names = append(b.names, m[1])
	}
	slices.Sort(b.names)
	b.names = slices.Compact(b.names)
	expanded, err := policy.ExpandMacros(ctx, source, strings.Join(b.names, arguments+separator)+arguments)
	if err != nil {
		return nil, fmt.Errorf("expand the policy's macros: %w", err)
	}
	// A macro that prints or swallows the separator would shift all those after it.
	if texts := strings.Split(expanded, separator); len(texts) == len(b.names) {
		for i, name := range b.names {
			b.learn(name, strings.TrimSpace(texts[i]))
		}
	}
	return b, nil
}

func (b *Book) learn(name, text string) {
	number, err := strconv.ParseUint(text, 0, 32)
	switch {
	case err == nil && strings.HasPrefix(text, "0x") && !strings.HasPrefix(name, "RTM_"):
		// The policy sees 16 bits of a command. Where several share them, no name is sure to be right.
		if _, shared := b.ioctls[uint16(number)]; shared {
			name = ""
		}
		b.ioctls[uint16(number)] = name
	case strings.Contains(name, "_perms") && !strings.HasPrefix(name, "no_"):
		if set, rest := cutSet(tokens(text)); set != nil && len(rest) == 0 {
			b.permSets[name] = set
		}
	default:
		if body, ok := parseBody(text); ok {
			b.bodies[name] = body
		}
	}
}

// Has reports whether the policy defines a macro.
func (b *Book) Has(name string) bool {
	_, found := slices.BinarySearch(b.names, name)
	return found
}

// Call returns what a macro does with these arguments, if the policy has it. Covers is left empty.
func (b *Book) Call(name string, args ...string) (Statement, bool) {
	body, defined := b.bodies[name]
	if !defined || body.arguments != len(args) {
		return Statement{}, false
	}
	s := Statement{Text: name + "(" + strings.Join(args, ", ") + ")", Reserves: body.reserves}
	for _, r := range body.rules {
		s.Grants = append(s.Grants, r.grants(args)...)
	}
	for _, attribute := range body.attributes {
		s.Attributes = append(s.Attributes, fill(attribute, args))
	}
	return s, true
}

// Declare tells of a type that the caller adds to the policy.
func (b *Book) Declare(name string, attributes ...string) { b.declared[name] = attributes }

// Ioctls words ioctl commands for an allowxperm rule, by name where the policy has one.
func (b *Book) Ioctls(commands []uint16) string {
	var words []string
	for _, command := range slices.Sorted(slices.Values(commands)) {
		name := b.ioctls[command]
		if name == "" {
			name = fmt.Sprintf("%#x", command)
		}
		words = append(words, name)
	}
	return Set(words)
}

// Set words one name, or several in braces.
func Set(names []string) string {
	if len(names) == 1 {
		return names[0]
	}
	return "{ " + strings.Join(names, " ") + " }"
}

func (b *Book) exists(name string) bool {
	_, declared := b.declared[name]
	return declared || b.policy.HasType(name) || b.policy.IsAttribute(name)
}

// is reports whether a type goes by a name, its own or that of an attribute.
func (b *Book) is(typ, name string) bool {
	return typ == name || b.policy.HasAttribute(typ, name) || slices.Contains(b.declared[typ], name)
}

// includes reports whether a grant, whose target may be an attribute, holds an access.
func (b *Book) includes(grant, a Access) bool {
	return grant.Class == a.Class && grant.Perm == a.Perm &&
		b.is(a.Source, grant.Source) && b.is(a.Target, grant.Target)
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }
