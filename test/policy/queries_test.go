package policy_test

import (
	"math/rand/v2"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/test/internal/rig"
)

// generator makes queries for one policy. Its names come from checkpolicy, so that
// whatever policydb might overlook is still asked about.
type generator struct {
	*rand.Rand
	policy  *policydb.Policy
	names   map[string][]string // by the CIL keyword that declares them
	members map[string][]string // by attribute
	ordered []string            // the categories
	access  [][]string          // source, target and class of the access rules
	create  [][]string          // the same for transitions, with any name
}

func newGenerator(t *testing.T, path string, p *policydb.Policy, mls bool, seed uint64) *generator {
	cil := filepath.Join(t.TempDir(), "policy.cil")
	cmd := exec.Command("checkpolicy", "-b", "-C", "-o", cil, path)
	if mls {
		cmd.Args = append(cmd.Args, "-M")
	}
	rig.Run(t, cmd).OK(t)
	g := &generator{
		Rand: rand.New(rand.NewPCG(seed, 0)), policy: p, names: map[string][]string{}, members: map[string][]string{},
	}
	for line := range strings.Lines(rig.Read(t, cil)) {
		w := strings.FieldsFunc(line, func(r rune) bool { return strings.ContainsRune("()\" \n", r) })
		if len(w) < 2 {
			continue
		}
		switch w[0] {
		case "categoryorder":
			g.ordered = w[1:]
		case "typeattributeset":
			g.members[w[1]] = w[2:]
		case "allow", "auditallow", "dontaudit":
			g.access = append(g.access, w[1:4])
		case "typetransition":
			g.create = append(g.create, w[1:len(w)-1])
		case "rangetransition":
			g.create = append(g.create, w[1:4])
		case "roletransition":
			g.create = append(g.create, []string{"domain", w[2], w[3]})
		default:
			kind := strings.TrimSuffix(w[0], "alias")
			g.names[kind] = append(g.names[kind], w[1])
		}
	}
	if !mls {
		delete(g.names, "sensitivity") // CIL needs one all the same
	}
	return g
}

func pick[T any](g *generator, from []T) T { return from[g.IntN(len(from))] }

func (g *generator) oneIn(n int) bool { return g.IntN(n) == 0 }

func (g *generator) category() string {
	// Few enough that levels often dominate each other, and on both sides of a word's edge.
	if g.oneIn(8) {
		return pick(g, g.names["category"])
	}
	return g.ordered[pick(g, []int{0, 1, 2, 3, 63, 64, 65})%len(g.ordered)]
}

func (g *generator) level() string {
	level, separator := pick(g, g.names["sensitivity"]), ":"
	for range g.IntN(3) {
		level += separator + g.category()
		if g.oneIn(4) {
			level += "." + g.category()
		}
		separator = ","
	}
	return level
}

// anyContext may well be invalid.
func (g *generator) anyContext(typeName string) string {
	context := pick(g, g.names["user"]) + ":" + pick(g, g.names["role"]) + ":" + typeName
	if len(g.names["sensitivity"]) > 0 {
		context += ":" + g.level()
		if g.oneIn(2) {
			context += "-" + g.level()
		}
	}
	return context
}

// context returns a valid context of the type, or of one that has the attribute.
func (g *generator) context(name string, subject bool) string {
	if members := g.members[name]; len(members) > 0 {
		name = pick(g, members)
	}
	for try := 0; ; try++ {
		if try > 200 {
			name = pick(g, g.names["type"])
		}
		// object_r goes with everything, and would crowd out the roles of subjects.
		context := g.anyContext(name)
		if g.policy.CheckContext(context) == nil && (!subject || try > 50 || !strings.Contains(context, ":object_r:")) {
			return context
		}
	}
}

// question is mostly about types that some rule names, as nearly all others get the same answer.
func (g *generator) question(rules [][]string) string {
	rule := []string{"domain", pick(g, g.names["type"]), pick(g, g.names["class"])}
	if len(rules) > 0 && !g.oneIn(4) {
		rule = append([]string{}, pick(g, rules)...)
		if g.oneIn(8) {
			rule[2] = pick(g, g.names["class"])
		}
	}
	rule[0] = g.context(rule[0], true)
	if rule[1] == "self" {
		rule[1] = domain.Type(rule[0])
	}
	rule[1] = g.context(rule[1], g.oneIn(2))
	return strings.Join(rule, " ")
}

// oddContext is right, or wrong in one of the ways that people get it wrong.
func (g *generator) oddContext() string {
	context := g.anyContext(pick(g, g.names["type"]))
	if g.oneIn(2) {
		context = g.context(pick(g, g.names["type"]), g.oneIn(2))
	}
	at := g.IntN(len(context))
	switch g.IntN(8) {
	case 0:
		return g.anyContext(pick(g, g.names["typeattribute"]))
	case 1:
		return context[:at+1]
	case 2:
		return context[:at] + pick(g, []string{":", "-", ",", ".", "x"}) + context[at:]
	case 3:
		return context + pick(g, []string{":", "-", ",", ".", ":s0", "-s0"})
	}
	return context
}

func (g *generator) query() string {
	switch n := g.IntN(10); {
	case n < 6:
		return "access " + g.question(g.access)
	case n < 8:
		return "create " + g.question(g.create)
	}
	return "context " + g.oddContext()
}
