package macro

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/selinux/policydb"
)

// Statement is one line of a .te file.
type Statement struct {
	Text string
	// Covers holds the wanted accesses that it allows.
	Covers []Access
	// Grants holds all that its own rules allow, which is mostly more. A name in it may be that of an attribute.
	Grants []Access
	// Attributes are those that it gives to the domain, whose rules are not in Grants.
	Attributes []string
	// Reserves means that it holds a neverallow, so that only a build can tell whether it fits the policy.
	Reserves bool
}

// object is an access without its permission.
type object struct{ source, target, class string }

func (a Access) object() object { return object{a.Source, a.Target, a.Class} }

// sign is an access that is reason enough for a macro. Its lists are names with spaces between them.
type sign struct {
	macro, classes, perms string
	target                string // a type or an attribute; empty for any
}

// signs go by the names that Android gave its macros. The first that fits counts.
var signs = []sign{
	{"set_prop", "property_service", "set", ""},
	{"get_prop", "file", "read open getattr map", "property_type"},
	{"binder_use", "binder", "call transfer", "servicemanager"},
	{"hwbinder_use", "binder", "call transfer", "hwservicemanager"},
	{"vndbinder_use", "binder", "call transfer", "vndservicemanager"},
	{"vndbinder_use", "chr_file", "read write open", "vndbinder_device"},
	{"binder_call", "binder", "call", ""},
	{"add_service", "service_manager", "add", ""},
	{"add_hwservice", "hwservice_manager", "add", ""},
	{"net_domain", "tcp_socket udp_socket", "create name_connect name_bind node_bind", ""},
	{"wakelock_use", "file", "write", "sysfs_wake_lock"},
	{"write_klog", "chr_file", "write append", "kmsg_device"},
	{"selinux_check_access", "security", "compute_av", ""},
	{"use_shell_tools", "file", "execute execute_no_trans", "shell_exec"},
	{"use_shell_tools", "file", "execute execute_no_trans", "toolbox_exec"},
	{"use_shell_tools", "file", "execute_no_trans", "system_file"},
	{"r_dir_file", "dir", "read open", ""},
}

// Word returns statements that allow all of the accesses, and with each the rest of its action: a program
// that was denied read is about to ask for open. Accept, if set, may turn down a statement for a narrower one.
// It is not asked about the last resort, a rule with just the wanted permissions.
func (b *Book) Word(accesses []Access, accept func(Statement) bool) []Statement {
	if accept == nil {
		accept = func(Statement) bool { return true }
	}
	bySource := map[string][]Access{}
	for _, a := range accesses {
		bySource[a.Source] = append(bySource[a.Source], a)
	}
	var statements []Statement
	for _, source := range sortedKeys(bySource) {
		wanted := bySource[source]
		slices.SortFunc(wanted, func(x, y Access) int {
			return cmp.Or(cmp.Compare(x.Target, y.Target), cmp.Compare(x.Class, y.Class), cmp.Compare(x.Perm, y.Perm))
		})
		w := &wording{Book: b, accept: accept, source: source, wanted: slices.Compact(wanted)}
		w.bySigns()
		w.byFit()
		w.byRules()
		statements = append(statements, w.statements...)
	}
	return statements
}

// wording is the work on the accesses of one domain.
type wording struct {
	*Book
	accept     func(Statement) bool
	source     string
	wanted     []Access // what no statement covers yet, sorted
	statements []Statement
}

func (w *wording) take(s Statement) {
	w.statements = append(w.statements, s)
	w.wanted = slices.DeleteFunc(w.wanted, func(a Access) bool { return slices.Contains(s.Covers, a) })
}

func (w *wording) bySigns() {
	for _, sign := range signs {
		body, defined := w.bodies[sign.macro]
		if !defined || body.declares || body.arguments > 2 {
			continue
		}
		classes, perms := strings.Fields(sign.classes), strings.Fields(sign.perms)
		for _, a := range slices.Clone(w.wanted) {
			shown := slices.Contains(classes, a.Class) && slices.Contains(perms, a.Perm)
			if !shown || sign.target != "" && !w.is(a.Target, sign.target) || !slices.Contains(w.wanted, a) {
				continue
			}
			s, ok := w.call(sign.macro, []string{a.Source, a.Target}[:body.arguments])
			// Listing a folder is no reason to read its files, unless the program has read one.
			if sign.macro == "r_dir_file" && objects(s.Covers) < 2 {
				continue
			}
			if ok && slices.Contains(s.Covers, a) && w.accept(s) {
				w.take(s)
			}
		}
	}
}

// byFit uses any other macro whose every rule is wanted, such as unix_socket_connect or one of the user's own.
func (w *wording) byFit() {
	names := sortedKeys(w.bodies)
	slices.SortStableFunc(names, func(x, y string) int { return len(w.bodies[y].rules) - len(w.bodies[x].rules) })
	for _, name := range names {
		body := w.bodies[name]
		hasSign := slices.ContainsFunc(signs, func(s sign) bool { return s.macro == name })
		if hasSign && name != "r_dir_file" || body.attributes != nil || body.reserves || body.declares {
			continue
		}
		args := make([]string, body.arguments)
		args[0] = w.source
		for _, args := range w.bindings(body.rules, args) {
			s, ok := w.call(name, args)
			if ok && objects(s.Covers) > 1 && w.asksLittleMore(s) && w.accept(s) {
				w.take(s)
			}
		}
	}
}

// maxBindings bounds the calls of one macro that are tried for one domain.
const maxBindings = 256

// bindings returns the arguments with which each of the rules allows something that is wanted.
func (w *wording) bindings(rules []rule, args []string) [][]string {
	found := [][]string{args}
	for _, r := range rules {
		var next [][]string
		for _, a := range w.wanted {
			listed := slices.Contains(r.classes, a.Class) && slices.Contains(r.perms, a.Perm)
			if !listed || !slices.Contains(r.sources, "ARG1") {
				continue
			}
			for _, args := range found {
				for _, target := range r.targets {
					bound, ok := bind(strings.Replace(target, "self", "ARG1", 1), a.Target, args)
					known := slices.ContainsFunc(next, func(other []string) bool { return slices.Equal(other, bound) })
					if ok && !known && len(next) < maxBindings {
						next = append(next, bound)
					}
				}
			}
		}
		found = next
	}
	return found
}

// asksLittleMore reports whether a statement stays within the actions that are wanted.
func (w *wording) asksLittleMore(s Statement) bool {
	return !slices.ContainsFunc(s.Grants, func(g Access) bool {
		if g.Class == "lnk_file" {
			g.Class = "file" // links are read on the way to files
		}
		perms := w.permsOn(g.object())
		return perms == nil || g.Perm != "getattr" && !slices.Contains(w.widened(g.object(), perms), g.Perm)
	})
}

func (w *wording) permsOn(o object) []string {
	var perms []string
	for _, a := range w.wanted {
		if a.object() == o {
			perms = append(perms, a.Perm)
		}
	}
	return perms
}

// call reports false if the macro would name something that the policy lacks.
func (w *wording) call(name string, args []string) (Statement, bool) {
	s, _ := w.Call(name, args...)
	known := func(name string) bool {
		isWanted := func(a Access) bool { return a.Target == name }
		return w.exists(name) || name == w.source || slices.ContainsFunc(w.wanted, isWanted)
	}
	for _, g := range s.Grants {
		if !known(g.Source) || !known(g.Target) || !w.policy.HasPermission(g.Class, g.Perm) {
			return s, false
		}
	}
	for _, a := range w.wanted {
		if slices.ContainsFunc(s.Grants, func(g Access) bool { return w.includes(g, a) }) || w.gains(s.Attributes, a) {
			s.Covers = append(s.Covers, a)
		}
	}
	return s, !slices.Contains(args, "")
}

// gains reports whether the domain has an access once it has the attributes.
func (w *wording) gains(attributes []string, a Access) bool {
	if attributes == nil {
		return false
	}
	rules := w.rules.With(a.Target, w.declared[a.Target]...).With(w.source, w.declared[w.source]...)
	granting := rules.With(w.source, attributes...).Granting(policydb.Allow, te.Access(a))
	return len(granting) > len(rules.Granting(policydb.Allow, te.Access(a)))
}

func objects(accesses []Access) int {
	seen := map[object]bool{}
	for _, a := range accesses {
		seen[a.object()] = true
	}
	return len(seen)
}

// byRules writes an allow rule for each object that is left.
func (w *wording) byRules() {
	for len(w.wanted) > 0 {
		o := w.wanted[0].object()
		perms := w.permsOn(o)
		chosen := w.rule(o, "", perms)
		for _, set := range w.setsFor(o, perms) {
			if s := w.rule(o, set, perms); w.accept(s) {
				chosen = s
				break
			}
		}
		w.take(chosen)
	}
}

// rule allows a named set, if one is given, and the permissions that it lacks.
func (w *wording) rule(o object, set string, perms []string) Statement {
	words := without(perms, w.permSets[set])
	granted := slices.Concat(w.permSets[set], words)
	if set != "" {
		words = append([]string{set}, words...)
	}
	on := func(perms []string) []Access {
		return rule{[]string{o.source}, []string{o.target}, []string{o.class}, perms}.grants(nil)
	}
	return Statement{Text: Allow(o.source, o.target, o.class, words), Covers: on(perms), Grants: on(granted)}
}

// Allow words a plain rule.
func Allow(source, target, class string, perms []string) string {
	if target == source {
		target = "self"
	}
	return fmt.Sprintf("allow %s %s:%s %s;", source, target, class, Set(perms))
}
