package policy

import (
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/host/internal/treble"
	"github.com/seinit/seinit/internal/config/layout"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/filecon"
	"github.com/seinit/seinit/textfile"
)

// This file applies the tests of Android's build to source, so that what passes here passes there.

// tested reports whether Android's tests apply to the files of a role. They apply to the whole of
// a split policy, and in any other only to what the user has called a vendor's.
func (b *builder) tested(role treble.Role) bool { return role.OfDevice() || b.sources.split() }

// testAsAndroid tests one context file. Its syntax has been checked.
func (b *builder) testAsAndroid(name string, lines joined, file textfile.File) {
	roleOf := func(line int) treble.Role { return lines.line(line).role }
	switch name {
	case layout.FileContexts:
		if !b.sources.hasRoles() {
			return
		}
		rules, err := filecon.Parse(file)
		if err != nil {
			return
		}
		untested := func(p textfile.Problem) bool { return !b.tested(roleOf(p.Line)) }
		b.adopt(lines, slices.DeleteFunc(treble.CheckPaths(b.built.Policy, rules.All()), untested))
		b.adopt(lines, checkRepeatedPatterns(rules.All(), roleOf))
	case layout.PropertyContexts:
		table, err := contexts.Parse(file)
		if err != nil {
			return
		}
		ofPlatform := func(r contexts.Rule) bool { return !roleOf(r.Pos.Line).OfDevice() }
		rules := slices.DeleteFunc(slices.Clone(table.Rules()), ofPlatform)
		b.adopt(lines, treble.CheckNamespace(b.built.Policy, rules, b.plan.defines))
	case layout.SeappContexts:
	default:
		b.adopt(lines, treble.CheckServices(b.built.Policy, name, file, roleOf))
	}
}

// dropUnusableDomains comments out the rules of seapp_contexts whose domain is a type that no process can have.
// Android's build asks only that the type exists, and shipping devices have such rules. Init would refuse them.
func (b *builder) dropUnusableDomains(lines joined) {
	p := b.built.Policy
	for i, line := range lines {
		code, _, _ := strings.Cut(line.text, "#")
		for _, word := range strings.Fields(code) {
			name, isDomain := strings.CutPrefix(word, "domain=")
			if !isDomain || !p.HasType(name) || strings.HasPrefix(strings.TrimSpace(code), "neverallow") {
				continue
			}
			if err := p.CheckContext("u:r:" + name + ":s0"); err != nil {
				b.problems.Warnf(line.pos, "this line is left out: %v", err)
				lines[i].text = "# " + line.text
			}
		}
	}
}

// checkRepeatedPatterns refuses two labels for one pattern within a vendor's file_contexts, as checkfc does.
func checkRepeatedPatterns(rules []filecon.Rule, roleOf func(line int) treble.Role) textfile.Problems {
	type key struct {
		pattern string
		kind    filecon.Kind
		role    treble.Role
	}
	var problems textfile.Problems
	seen := map[key]filecon.Rule{}
	for _, rule := range rules {
		k := key{rule.Pattern, rule.Kind, roleOf(rule.Pos.Line)}
		first, repeated := seen[k]
		if !repeated {
			seen[k] = rule
		} else if k.role.OfDevice() && first.Context != rule.Context {
			problems.Errorf(rule.Pos, "%s already has another context, at %s", rule.Pattern, first.Pos)
		}
	}
	return problems
}

// checkGenfs reports the types that label a part of /proc, /sys or the like without its attribute.
func (b *builder) checkGenfs(conf *expansion) {
	if !b.sources.hasRoles() {
		return
	}
	roles, split := b.sources.roles(), b.sources.split()
	for _, g := range genfsStatements(conf.text) {
		if !split && !roles[conf.fileAt(g.label.Line)].OfDevice() {
			continue
		}
		if attribute := treble.LackedByGenfs(b.built.Policy, g.filesystem, g.label.Text); attribute != "" {
			b.problems.Errorf(conf.at(g.label.Line), "type %s labels files of %s, so it needs the attribute %s",
				g.label.Text, g.filesystem, attribute)
		}
	}
}

// checkTypes reports the permissive domains of a user build, and properties with two owners.
func (b *builder) checkTypes(conf *expansion) {
	if !b.sources.split() {
		return
	}
	if b.plan.defines[variantMacro] == "user" {
		for s := range statements(conf.text, "permissive") {
			b.problems.Errorf(conf.at(s[0].Line), "permissive domain %s: a user build may have none", s[1].Text)
		}
	}
	shared := treble.SharedProperties(b.built.Policy)
	if len(shared) == 0 {
		return
	}
	for _, name := range declarations(conf.text) {
		if slices.Contains(shared, name.Text) {
			b.problems.Errorf(conf.at(name.Line),
				"type %s may have only one of system_property_type and vendor_property_type", name.Text)
		}
	}
}

// checkPrivateNames reports where a public or a vendor's folder names what a private one declares.
// Android compiles those folders without the private ones.
func (b *builder) checkPrivateNames(conf *expansion) {
	if !b.sources.split() {
		return
	}
	roles := b.sources.roles()
	private := map[string]te.Token{}
	for _, name := range declarations(conf.text) {
		if roles[conf.fileAt(name.Line)] == treble.Private {
			private[name.Text] = name
		}
	}
	type report struct {
		pos  textfile.Pos
		name string
	}
	reported := map[report]bool{}
	for _, use := range typeUses(conf.text) {
		declaration, isPrivate := private[use.Text]
		if !isPrivate {
			continue
		}
		role := roles[conf.fileAt(use.Line)]
		if !role.OfDevice() && role != treble.Public {
			continue
		}
		r := report{conf.at(use.Line), use.Text}
		if reported[r] {
			continue
		}
		reported[r] = true
		whose := "a vendor's"
		if role == treble.Public {
			whose = "the public"
		}
		b.problems.Errorf(r.pos, "%s is private to the platform (%s), so %s policy may not name it",
			use.Text, conf.at(declaration.Line), whose)
	}
}
