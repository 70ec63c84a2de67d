package te

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
)

// A trial is one small random policy. Many are compiled together: they share their types, but each has classes of
// its own, so that none can touch another.
type trial []statement

type statement struct {
	keyword string
	text    string // after the keyword; @ stands for the trial's prefix of class names
	guard   string // a condition, with %s for the rule
}

type generator struct {
	*rand.Rand
	types, names []string // names has the attributes and aliases too
}

// declarations makes up the types. Unused ones spread them over several words of a bitmap.
func (g *generator) declarations() string {
	var text strings.Builder
	attributes := []string{"a0", "a1", "a2", "a3", "a4"}
	for _, a := range attributes {
		fmt.Fprintf(&text, "attribute %s;\n", a)
		if g.IntN(3) == 0 {
			fmt.Fprintf(&text, "expandattribute %s true;\n", a)
		}
	}
	g.names = slices.Clone(attributes)
	for n := range 3 + g.IntN(5) {
		name := fmt.Sprint("k", n)
		g.types, g.names = append(g.types, name), append(g.names, name)
		fmt.Fprintf(&text, "type %s, %s;\n", name, g.oneOf(attributes[:4]...)) // the last may stay empty
		if g.IntN(3) == 0 {
			fmt.Fprintf(&text, "typealias %s alias other_%[1]s;\n", name)
			name = "other_" + name
			g.names = append(g.names, name)
		}
		for range g.IntN(3) {
			fmt.Fprintf(&text, "typeattribute %s %s;\n", name, g.oneOf(attributes...))
		}
		for unused := range g.IntN(30) {
			fmt.Fprintf(&text, "type %s_%d;\n", g.types[n], unused)
		}
	}
	return text.String()
}

func (g *generator) oneOf(choices ...string) string { return choices[g.IntN(len(choices))] }

func (g *generator) name() string { return g.oneOf(g.names...) }

// typeSet uses * and ~ only in a neverallow, as the language demands.
func (g *generator) typeSet(never bool) string {
	set := g.oneOf(g.name(), g.name(), g.name(),
		"{ "+g.name()+" "+g.name()+" }",
		"{ "+g.name()+" -"+g.name()+" }",
		"{ -"+g.name()+" { "+g.name()+" "+g.name()+" } }")
	if never {
		return g.oneOf(set, set, set, "~"+set, "*")
	}
	return set
}

func (g *generator) subject(never bool) string {
	target := g.typeSet(never)
	target = g.oneOf(target, target, target, target, "self", "{ self "+g.name()+" }")
	return g.typeSet(never) + " " + target + ":" + g.oneOf("@x", "@x", "@y", "{ @x @y }")
}

func (g *generator) perms() string {
	one := func() string { return g.oneOf("ioctl", "ioctl", "read", "write", "lock") }
	return g.oneOf(one(), one(), "{ "+one()+" "+one()+" }", "~"+one(), "~{ "+one()+" "+one()+" }", "*")
}

func (g *generator) numbers() string {
	one := func() string {
		return g.oneOf("0x1201", "0x1202", "4611", "0x12ff", "0x1300", "0x1200-0x1202", "0x1200 - 0x12ff",
			"0x12f0-0x1401", "0x1300-0x14ff", "0xc0101201")
	}
	return "ioctl " + g.oneOf("{ "+one()+" }", "{ "+one()+" }", "{ "+one()+" "+one()+" }", "~{ "+one()+" }")
}

func (g *generator) trial() trial {
	var t trial
	for range 1 + g.IntN(4) {
		guard := g.oneOf("", "", "", "", "if (on) { %s }", "if (off && on) { %s }", "if (!off) { } else { %s }")
		t = append(t, statement{"allow", g.subject(false) + " " + g.perms(), guard})
	}
	for range g.IntN(4) {
		t = append(t, statement{keyword: "allowxperm", text: g.subject(false) + " " + g.numbers()})
	}
	// These grant nothing.
	t = append(t, statement{keyword: g.oneOf("auditallow", "dontaudit"), text: g.subject(false) + " read"},
		statement{keyword: g.oneOf("auditallowxperm", "dontauditxperm"), text: g.subject(false) + " " + g.numbers()})
	for range 1 + g.IntN(2) {
		t = append(t, statement{keyword: "neverallow", text: g.subject(true) + " " + g.perms()})
	}
	for range g.IntN(3) {
		t = append(t, statement{keyword: "neverallowxperm", text: g.subject(true) + " " + g.numbers()})
	}
	g.Shuffle(len(t), func(i, j int) { t[i], t[j] = t[j], t[i] })
	return t
}

// place is a statement of a trial.
type place struct{ trial, statement int }

// confOf writes trials as one policy.conf, and returns the statement on each of its lines.
// A statement with no keyword is left out.
func confOf(declarations string, trials []trial) (string, map[int]place) {
	var text, vectors strings.Builder
	text.WriteString("class process\n")
	vectors.WriteString("common shared { ioctl read }\nclass process { transition dyntransition }\n")
	for n := range trials {
		fmt.Fprintf(&text, "class c%dx\nclass c%[1]dy\n", n)
		fmt.Fprintf(&vectors, "class c%dx inherits shared { write lock }\n", n)
		fmt.Fprintf(&vectors, "class c%dy { lock own write read ioctl }\n", n)
	}
	text.WriteString("sid kernel\n" + vectors.String() + declarations)
	text.WriteString("bool on true;\nbool off false;\nallow k0 k0:process transition;\n")
	places := map[int]place{}
	line := strings.Count(text.String(), "\n")
	for n, t := range trials {
		for i, s := range t {
			if s.keyword == "" {
				continue
			}
			rule := s.keyword + " " + strings.ReplaceAll(s.text, "@", fmt.Sprint("c", n)) + ";"
			if s.guard != "" {
				rule = fmt.Sprintf(s.guard, rule)
			}
			text.WriteString(rule + "\n")
			line++
			places[line] = place{n, i}
		}
	}
	text.WriteString("role r;\nrole r types k0;\nuser u roles r;\nsid kernel u:r:k0\n")
	return text.String(), places
}
