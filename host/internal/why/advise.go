package why

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/selinux/policydb"
)

// need is what one domain was denied on one object.
type need struct {
	*group
	object
	source, target, class string
}

func (n need) asks(perms ...string) bool {
	return slices.ContainsFunc(n.perms, func(p string) bool { return slices.Contains(perms, p) })
}

func (n need) changes() bool {
	return n.asks("write", "append", "create", "add_name", "remove_name", "unlink", "rename", "rmdir", "setattr")
}

func (n need) isProgram() bool {
	return n.asks("execute", "execute_no_trans") && !strings.HasSuffix(n.name, ".so")
}

// on returns the need's accesses, as they are once the object has the given type.
func (n need) on(target string) []macro.Access {
	return accesses(n.source, target, n.class, n.perms...)
}

func accesses(source, target, class string, perms ...string) []macro.Access {
	var all []macro.Access
	for _, perm := range perms {
		all = append(all, macro.Access{Source: source, Target: target, Class: class, Perm: perm})
	}
	return all
}

// proposal is one way to meet a need.
type proposal struct {
	why    string
	types  []newType         // that it declares, if no other has
	calls  []macro.Statement // what it says beyond plain grants, such as a transition
	wanted []macro.Access    // worded together with those of all other proposals
	labels []Label
	steps  []string
	claim  claim // the objects that it labels
}

// newType is a type that the policy lacks.
type newType struct {
	name        string
	attributes  []string
	declaration string
	owner       string // the domain that it is made for
}

// adviser chooses a proposal for each need. They must agree: one object gets one label.
type adviser struct {
	*facts
	paths    paths
	rules    *te.Rules         // as they are with the chosen proposals
	refused  map[string]string // lines with which the policy did not build, and the reason
	types    map[string]newType
	all      []need
	wanted   []macro.Access // by the chosen proposals
	claims   []claim
	created  map[[3]string]bool // source, target and name
	chosen   map[*group][]proposal
	unmet    map[*group][]need
	covering map[macro.Access]string // the statement that allows each wanted access
}

// advise chooses and words the fixes for the groups.
func (r *Report) advise(groups []*group, refused map[string]string) *adviser {
	a := &adviser{
		facts: r.facts, paths: r.paths, rules: r.facts.rules, refused: refused, types: map[string]newType{},
		created: map[[3]string]bool{}, chosen: map[*group][]proposal{}, unmet: map[*group][]need{},
	}
	a.all = a.needs(groups)
	for _, n := range a.all {
		proposals := a.proposals(n)
		i := slices.IndexFunc(proposals, func(p proposal) bool { return a.permits(n, p) })
		if i < 0 {
			a.unmet[n.group] = append(a.unmet[n.group], n)
			proposals, i = []proposal{a.permittedPart(n)}, 0
		}
		a.adopt(n, proposals[i])
	}
	a.covering = map[macro.Access]string{}
	for _, s := range a.book.Word(a.wanted, a.accepts) {
		for _, access := range s.Covers {
			a.covering[access] = s.Text
		}
	}
	return a
}

// needs lists what a rule could end. Changes come first, and of those the folders, since they decide the labels.
func (a *adviser) needs(groups []*group) []need {
	var needs []need
	for _, g := range groups {
		if !g.cause.needsRule && !g.cause.filtered || g.cause.risk.Kind != "" {
			continue
		}
		for _, o := range g.objects {
			n := need{g, *o, g.finding.Source, g.finding.Target, g.finding.Class}
			n.path = a.paths.find(n.identity, n.target, n.class)
			if n.asks("create", "add_name") {
				a.created[[3]string{n.source, n.target, cmp.Or(n.entry, n.name)}] = true
			}
			needs = append(needs, n)
		}
	}
	rank := func(n need) int {
		switch {
		case n.class == "dir" && n.asks("write"):
			return 0
		case n.changes() || n.asks("set", "add", "entrypoint"):
			return 1
		case n.class == "dir":
			return 2
		}
		return 3
	}
	slices.SortStableFunc(needs, func(x, y need) int { return rank(x) - rank(y) })
	return needs
}

// proposals lists the ways to meet a need, best first.
func (a *adviser) proposals(n need) []proposal {
	plain := proposal{wanted: n.on(n.target)}
	switch {
	case !n.cause.needsRule:
		return []proposal{plain}
	case strings.HasSuffix(n.target, "default_prop"):
		return a.forProperty(n)
	case serviceKinds[n.target].file != "":
		return a.forService(n)
	case n.asks("entrypoint") || n.source == "init" && n.asks("execute_no_trans"):
		return a.forProgram(n)
	case isFile(n.class) && mayNeedLabel(n.target):
		return a.forFile(n)
	}
	whole := proposal{wanted: append(n.on(n.target), slices.DeleteFunc(a.following(n), a.allows)...)}
	return append([]proposal{whole, plain}, a.forHAL(n)...)
}

// following lists what the same action asks next, of another object or under another name.
func (a *adviser) following(n need) []macro.Access {
	server, isSocket := strings.CutSuffix(n.target, "_socket")
	if server == "property" {
		server = "init"
	}
	switch {
	case n.class == "sock_file" && n.asks("write") && isSocket && a.policy.HasAttribute(server, "domain"):
		return accesses(n.source, server, "unix_stream_socket", "connectto")
	case n.class == "capability" && n.asks("setgid"):
		return accesses(n.source, n.target, n.class, "setuid") // a program gives up root in this order
	}
	return nil
}

// with returns the rules as they are once a proposal is taken.
func (a *adviser) with(n need, p proposal) *te.Rules {
	rules := a.rules
	for _, t := range p.types {
		rules = rules.With(t.name, t.attributes...)
	}
	for _, call := range p.calls {
		if len(p.types) == 0 && call.Attributes != nil {
			rules = rules.With(n.source, call.Attributes...)
		}
	}
	return rules
}

// permits reports whether nothing is known to stop a proposal from building.
func (a *adviser) permits(n need, p proposal) bool {
	rules, all := a.with(n, p), slices.Clone(p.wanted)
	for _, call := range p.calls {
		all = append(all, call.Grants...)
	}
	forbidden := func(access macro.Access) bool { return len(n.forbidding(rules, access)) > 0 }
	return a.refusal(n, p) == "" && !slices.ContainsFunc(all, forbidden)
}

// forbidding counts the ioctl commands that were asked for as listed.
func (g *group) forbidding(rules *te.Rules, access macro.Access) []*te.Rule {
	return rules.Forbidding(te.Access(access), g.xperms[access.Perm]...)
}

// refusal returns what an earlier build said against a line of the proposal.
func (a *adviser) refusal(n need, p proposal) string {
	lines := slices.Concat(p.declarations(), a.xpermRules(n.group, p))
	for _, label := range p.labels {
		lines = append(lines, label.String())
	}
	for _, access := range p.wanted {
		lines = append(lines, accessKey(access))
	}
	for _, line := range lines {
		if reason := a.refused[line]; reason != "" {
			return reason
		}
	}
	return ""
}

func accessKey(a macro.Access) string {
	return macro.Allow(a.Source, a.Target, a.Class, []string{a.Perm})
}

func (p proposal) declarations() []string {
	var lines []string
	for _, t := range p.types {
		lines = append(lines, t.declaration)
	}
	for _, call := range p.calls {
		lines = append(lines, call.Text)
	}
	return lines
}

// permittedPart allows what it can of a need that no proposal meets, if that is of use by itself.
func (a *adviser) permittedPart(n need) proposal {
	n.perms = slices.DeleteFunc(slices.Clone(n.perms), func(perm string) bool {
		return !a.permits(n, proposal{wanted: accesses(n.source, n.target, n.class, perm)})
	})
	if mayNeedLabel(n.target) || isFile(n.class) && !n.asks("read", "search") {
		return proposal{}
	}
	return proposal{wanted: n.on(n.target)}
}

func (a *adviser) adopt(n need, p proposal) {
	a.rules = a.with(n, p)
	for _, t := range p.types {
		a.types[t.name] = t
		a.book.Declare(t.name, t.attributes...)
	}
	if p.claim.typ != "" {
		a.claims = append(a.claims, p.claim)
	}
	a.wanted = append(a.wanted, p.wanted...)
	a.chosen[n.group] = append(a.chosen[n.group], p)
}

// accepts judges a macro or a set of permissions, which grants more than was asked.
func (a *adviser) accepts(s macro.Statement) bool {
	rules := a.rules.With(s.Covers[0].Source, s.Attributes...)
	if a.refused[s.Text] != "" || s.Reserves && !a.isAlone(s.Covers[0]) {
		return false
	}
	return !slices.ContainsFunc(s.Grants, func(g macro.Access) bool {
		_, risky := denial.Judge(a.policy, g.Target, g.Class, g.Perm)
		return risky || len(rules.Forbidding(te.Access(g))) > 0
	})
}

// isAlone reports whether no other domain has or wants the access, so that a macro may reserve it.
func (a *adviser) isAlone(access macro.Access) bool {
	_, isNew := a.types[access.Target]
	return isNew && !slices.ContainsFunc(a.wanted, func(other macro.Access) bool {
		return other.Source != access.Source && other.Target == access.Target && other.Perm == access.Perm
	})
}

// xpermRules lists the numbers that the group asked for, where a rule for the permission alone would not do:
// because other allowxperm rules make the kernel filter them, or a neverallowxperm demands a list.
func (a *adviser) xpermRules(g *group, p proposal) []string {
	var lines []string
	for _, access := range p.wanted {
		numbers := g.xperms[access.Perm]
		if numbers == nil || access.Class != g.finding.Class {
			continue
		}
		if !a.needsList(g, a.with(need{source: access.Source}, p), access) {
			continue
		}
		listed := a.book.Ioctls(numbers)
		if access.Perm != "ioctl" {
			listed = macro.None(a.policy).Ioctls(numbers)
		}
		lines = append(lines, xpermRule(access, listed))
	}
	return lines
}

func (a *adviser) needsList(g *group, rules *te.Rules, access macro.Access) bool {
	if access.Target == g.finding.Target && g.cause.filtered {
		return true
	}
	asked := te.Access(access)
	if len(rules.Granting(policydb.AllowXperm, asked)) == 0 {
		return len(rules.Granting(te.NeverallowXperm, asked)) > 0
	}
	return slices.ContainsFunc(g.xperms[access.Perm], func(number uint16) bool {
		return len(rules.Listing(policydb.AllowXperm, asked, number)) == 0
	})
}

func xpermRule(a macro.Access, numbers string) string {
	allow := macro.Allow(a.Source, a.Target, a.Class, []string{a.Perm + " " + numbers})
	return "allowxperm" + strings.TrimPrefix(allow, "allow")
}

// finding puts a group's advice together.
func (a *adviser) finding(g *group) Finding {
	f := g.finding
	f.Perms, f.Examples = slices.Sorted(slices.Values(f.Perms)), slices.Clone(f.Examples)
	f.Cause, f.Why = g.cause.cause, slices.Clone(g.cause.why)
	f.Steps = g.stepsForCause(f)
	add := func(to *[]string, lines ...string) {
		for _, line := range lines {
			if line != "" && !slices.Contains(*to, line) {
				*to = append(*to, line)
			}
		}
	}
	for _, p := range a.chosen[g] {
		add(&f.Why, p.why)
		add(&f.TE, p.declarations()...)
		for _, access := range p.wanted {
			if g.cause.needsRule {
				add(&f.TE, a.covering[access])
			}
		}
		add(&f.TE, a.xpermRules(g, p)...)
		add(&f.Steps, p.steps...)
		for _, label := range p.labels {
			f.Labels, _ = addTo(f.Labels, label, -1)
		}
	}
	if g.crowded {
		add(&f.Steps, fmt.Sprintf("this covers the first %d objects; run why again for the rest", maxObjects))
	}
	if g.cause.needsRule || g.cause.filtered {
		a.judge(&f, g)
	}
	f.fillFix()
	return f
}

// plainRule is the narrowest way to allow just what was logged.
func (a *adviser) plainRule(f *Finding, g *group) string {
	var rules []string
	if g.cause.needsRule {
		rules = append(rules, macro.Allow(f.Source, f.Target, f.Class, f.Perms))
	}
	var refined []macro.Access
	for _, perm := range slices.Sorted(maps.Keys(g.xperms)) {
		refined = append(refined, accesses(f.Source, f.Target, f.Class, perm)...)
	}
	return strings.Join(append(rules, a.xpermRules(g, proposal{wanted: refined})...), " ")
}
