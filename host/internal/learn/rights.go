package learn

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/selinux/policydb"
)

// right names what the user can grant or refuse: for files and properties the type, and otherwise the permission.
type right struct{ domain, name string }

func rightOf(a macro.Access) right {
	if isFileClass(a.Class) || a.Class == "property_service" {
		return right{a.Source, a.Target}
	}
	return right{a.Source, a.Perm}
}

func (r right) String() string { return r.domain + ":" + r.name }

// consent holds what the user has said. Each word is DOMAIN:NAME, or NAME for every domain.
type consent struct{ granted, refused []string }

func (r right) isIn(words []string) bool {
	return slices.Contains(words, r.String()) || slices.Contains(words, r.name)
}

func (c consent) grants(r right) bool  { return r.isIn(c.granted) && !c.refuses(r) }
func (c consent) refuses(r right) bool { return r.isIn(c.refused) }

// Outcome is what has become of a right that is listed apart.
type Outcome string

// The outcomes.
const (
	Withheld  Outcome = "withheld"  // it is dangerous, and the user has said nothing
	Forbidden Outcome = "forbidden" // no rule can allow it
	Granted   Outcome = "granted"
	Refused   Outcome = "refused" // it stays denied, and a dontaudit rule keeps that out of the log
)

// Right is something that a service asked for, and that learn does not grant by itself.
type Right struct {
	Name     string   `json:"name"` // as --grant and --refuse take it
	Outcome  Outcome  `json:"outcome"`
	Rules    []string `json:"rules"`
	Examples []string `json:"examples,omitempty"`
	Why      string   `json:"why"`
	Instead  string   `json:"instead,omitempty"`
}

// objection is what speaks against a rule.
type objection struct {
	outcome      Outcome
	why, instead string
}

// judge decides which of the denied accesses get a rule.
type judge struct {
	*system
	consent  consent
	holdings map[string]*holding
}

// apart gathers the events of one right that has an objection.
type apart struct {
	objection
	right    right
	accesses []macro.Access
	examples []string
}

// decide is the second half of learning. It drafts the rules for the events that are still denied.
func (j *judge) decide(events []event) (*draft, []Right) {
	plain, probes := map[macro.Access]bool{}, map[macro.Access]bool{}
	var listed []*apart
	for _, e := range events {
		if !j.denies(e) {
			continue
		}
		o, found := j.objectToEvent(e)
		switch {
		case j.isProbe(e.Access):
			probes[macro.Access{Source: e.Source, Target: e.Target, Class: "dir", Perm: "write"}] = true
		case found:
			listed = addApart(listed, o, e)
		default:
			plain[e.Access] = true
		}
	}
	for _, a := range j.implied(plain) {
		if _, found := j.object(a); !found && !j.allows(a) && !j.consent.refuses(rightOf(a)) {
			plain[a] = true
		}
	}
	d := newDraft(j.policy)
	wanted := slices.Collect(maps.Keys(plain))
	for _, name := range j.learning {
		own := slices.DeleteFunc(slices.Clone(wanted), func(a macro.Access) bool { return a.Source != name })
		d.add(name, j.word(own)...)
		d.add(name, probeRules(name, probes)...)
	}
	rights := make([]Right, len(listed))
	for i, a := range listed {
		rights[i] = a.settle(d)
	}
	slices.SortStableFunc(rights, func(a, b Right) int { return strings.Compare(a.Name, b.Name) })
	return d, rights
}

// implied returns what a script seldom reaches, though a service that has done the rest will need it one day.
func (j *judge) implied(wanted map[macro.Access]bool) []macro.Access {
	var accesses []macro.Access
	add := func(source, target, class, perms string) {
		for perm := range strings.FieldsSeq(perms) {
			accesses = append(accesses, macro.Access{Source: source, Target: target, Class: class, Perm: perm})
		}
	}
	// A service rotates, replaces and removes the files in its own folders.
	for typ, h := range j.holdings {
		if h.users[h.owner.name] == writes && slices.ContainsFunc(h.places, func(p *place) bool { return p.folder }) {
			add(h.owner.name, typ, "dir", "create search add_name remove_name write rmdir")
			add(h.owner.name, typ, "file", "create write rename unlink")
		}
	}
	for a := range wanted {
		if h := j.holdings[a.Target]; h != nil && h.isLoose() && a.Perm == "create" {
			add(a.Source, a.Target, a.Class, "getattr setattr unlink")
		}
		// One that runs children as another user signals them when they are slow to end.
		if a.Class == "capability" && a.Perm == "setuid" {
			add(a.Source, a.Source, a.Class, "kill")
		}
	}
	return accesses
}

// objectToEvent also applies what the user has said.
func (j *judge) objectToEvent(e event) (objection, bool) {
	o, found := j.object(e.Access)
	if why := j.beyondRules(e); why != "" {
		o, found = objection{Forbidden, why, "see 'seinit why'"}, true
	}
	switch r := rightOf(e.Access); {
	case j.consent.refuses(r):
		o.outcome, o.why = Refused, cmp.Or(o.why, "it was named with --refuse")
		return o, true
	case o.outcome == Withheld && j.consent.grants(r):
		o.outcome = Granted
	case e.Perm == "dac_override" && e.occasion == "devpts":
		o.outcome, o.why = Refused, "a login server opens a terminal again after it has given it to the user, "+
			"and goes on if that fails"
	}
	return o, found
}

// beyondRules returns a reason for a denial that an allow rule would not end, or that the user has put under a boolean.
func (j *judge) beyondRules(e event) string {
	verdict, err := j.policy.Check(e.sourceContext, e.targetContext, e.Class, e.Perm)
	if err != nil {
		return err.Error()
	}
	for _, reason := range verdict.Reasons {
		if reason.Cause != policydb.CauseMissingRule {
			return reason.Text
		}
	}
	return ""
}

// beyondAService holds the permissions that are fair in a policy written by hand, but not in one that nobody chose.
const beyondAService = `sys_boot setfcap audit_control bpf prog_load mount remount unmount mounton relabelfrom relabelto
	transition dyntransition`

// wholeFilesystems are the further types that a file gets for want of its own.
const wholeFilesystems = "devpts mqueue cgroup configfs vfat"

// object says what speaks against an access, if anything does.
func (j *judge) object(a macro.Access) (objection, bool) {
	if where := j.forbids(a); where != "" {
		return objection{Forbidden, "the neverallow at " + where + " forbids it", ""}, true
	}
	if risk, found := denial.Judge(j.policy, a.Target, a.Class, a.Perm); found {
		return objection{Withheld, risk.Why, risk.Instead}, true
	}
	used := useOf(a)
	if owner := j.otherOwner(a); owner != "" && used != reaches {
		return objection{Withheld, "this is the data of " + owner, "give each service a folder of its own"}, true
	}
	switch {
	case a.Class == "blk_file" && used != reaches:
		return objection{Withheld, "a disk holds the data of every service", "let init mount it"}, true
	case isOneOf(a.Perm, "execute execute_no_trans") && j.holdings[a.Target] != nil:
		return objection{Withheld, "this runs code from a place where files are written at run time",
			"put the program or library into the image"}, true
	case isOneOf(a.Perm, beyondAService) || a.Perm == "set" && isOneOf(a.Target, "security_prop powerctl_prop"):
		return objection{Withheld, "this changes the whole system, or leads out of the domain",
			"leave the work to init"}, true
	case a.Perm == "execmem":
		return objection{Withheld, "this lets the process run code that it has written to memory",
			"turn the program's JIT compiler off; many go on without it"}, true
	case a.Target == "port" && a.Perm == "name_bind":
		return objection{Withheld, "it picks ports at random, and a rule opens every port that has no type",
			"give its range a line in port_contexts, or confine it to 32768 to 60999"}, true
	case isOneOf(a.Target, sharedTypes) && used == writes && !isOneOf(a.Perm, "write add_name remove_name"):
		return objection{Withheld, "this changes a folder that all services share", "leave the work to init"}, true
	case isOneOf(a.Target, wholeFilesystems) && used == writes:
		return objection{Withheld, a.Target + " is the type of a whole filesystem, so a rule opens all that is in it",
			"give what the service uses a type of its own"}, true
	case !denial.IsFallback(a.Target):
	case used == writes, isOneOf(a.Perm, "write append set"),
		used == reads && a.Class != "dir" && !isOneOf(a.Target, "proc sysfs proc_net"):
		return objection{Withheld, a.Target + " is a fallback type, so a rule opens all that has it",
			"keep the file in a folder that an rc file makes, or label it in file_contexts"}, true
	}
	return objection{}, false
}

// otherOwner returns the daemon whose data the target is, unless the source has a share in it.
func (j *judge) otherOwner(a macro.Access) string {
	if h := j.holdings[a.Target]; h != nil {
		if h.admits(j.confined(a.Source)) {
			return ""
		}
		return h.owner.name
	}
	may := func(domain, perm string) bool {
		return j.allows(macro.Access{Source: domain, Target: a.Target, Class: "file", Perm: perm})
	}
	if !j.policy.HasAttribute(a.Target, "file_type") || denial.IsFallback(a.Target) || may(a.Source, "create") {
		return ""
	}
	if useOf(a) == reads && may(a.Source, "open") {
		return ""
	}
	for _, service := range j.services {
		name := j.domainOf(service)
		// It may have a folder that it only reads, such as that of its key.
		owns := may(name, "create") || isFolderTypeOf(name, a.Target) && may(name, "open")
		if owns && name != a.Source && !service.Oneshot && !j.policy.HasAttribute(name, "unconfineddomain") {
			return name
		}
	}
	return ""
}

func isFolderTypeOf(domain, typ string) bool {
	return strings.HasPrefix(typ, domain+"_") && strings.HasSuffix(typ, "_file")
}

// isProbe is true of what a shell's > asks for in /sys or /proc before it finds that the file exists.
func (j *judge) isProbe(a macro.Access) bool {
	inKernel := j.policy.HasAttribute(a.Target, "sysfs_type") || strings.HasPrefix(a.Target+"_", "proc_")
	return inKernel && (a.Class == "dir" && isOneOf(a.Perm, "write add_name") || a.Perm == "create")
}

func probeRules(domain string, probes map[macro.Access]bool) []string {
	var lines []string
	for a := range probes {
		if a.Source == domain {
			lines = append(lines, fmt.Sprintf("dontaudit %s %s:dir write;", domain, a.Target))
		}
	}
	if lines == nil {
		return nil
	}
	slices.Sort(lines)
	return append([]string{"# Opening a file with O_CREAT asks for this, and works without it."}, lines...)
}

// word writes one domain's accesses in macros. Those that involve the debug shell go into a block of their own,
// since a user image has no such domain.
func (j *judge) word(accesses []macro.Access) []string {
	isDebug := func(a macro.Access) bool { return isOneOf(a.Target, "shell adbd shell_devpts") }
	isOrdinary := func(a macro.Access) bool { return !isDebug(a) }
	lines := j.statements(slices.DeleteFunc(slices.Clone(accesses), isDebug))
	debug := j.statements(slices.DeleteFunc(accesses, isOrdinary))
	if debug != nil {
		lines = slices.Concat(lines, []string{"userdebug_or_eng(`"}, debug, []string{"')"})
	}
	return lines
}

// statements leaves out a macro whose work the later, wider rules do as well.
func (j *judge) statements(accesses []macro.Access) []string {
	var lines []string
	granted := map[macro.Access]bool{}
	for _, s := range slices.Backward(j.book.Word(accesses, j.accepts)) {
		if slices.ContainsFunc(s.Covers, func(a macro.Access) bool { return !granted[a] }) {
			lines = slices.Insert(lines, 0, s.Text)
			for _, a := range s.Grants {
				granted[a] = true
			}
		}
	}
	return lines
}

// accepts turns down a macro that would grant, beside what is wanted, something that has an objection.
// An attribute such as netdomain would open every port that has no type.
func (j *judge) accepts(s macro.Statement) bool {
	return s.Attributes == nil && !s.Reserves && !slices.ContainsFunc(s.Grants, func(a macro.Access) bool {
		if j.allows(a) {
			return false
		}
		// A rename could take a name that is another's, so only a service that was seen to rename may.
		if h := j.holdings[a.Target]; h != nil && h.isLoose() && a.Perm == "rename" && !slices.Contains(s.Covers, a) {
			return true
		}
		_, found := j.object(a)
		return found || j.policy.IsAttribute(a.Target) || j.consent.refuses(rightOf(a))
	})
}

func addApart(listed []*apart, o objection, e event) []*apart {
	const maxExamples = 3
	r := rightOf(e.Access)
	at := slices.IndexFunc(listed, func(a *apart) bool { return a.right == r && a.outcome == o.outcome })
	if at < 0 {
		at, listed = len(listed), append(listed, &apart{objection: o, right: r})
	}
	a := listed[at]
	a.accesses = append(a.accesses, e.Access)
	if e.example != "" && len(a.examples) < maxExamples && !slices.Contains(a.examples, e.example) {
		a.examples = append(a.examples, e.example)
	}
	return listed
}

// settle drafts what the user has decided on, with just the permissions that were asked for.
func (a *apart) settle(d *draft) Right {
	var rules []string
	for _, s := range macro.None(d.policy).Word(a.accesses, nil) {
		rules = append(rules, s.Text)
	}
	switch a.outcome {
	case Granted:
		comment := "# Dangerous, and granted with --grant " + a.right.String()
		d.add(a.right.domain, append([]string{comment}, rules...)...)
	case Refused:
		for i, rule := range rules {
			rules[i] = "dontaudit" + strings.TrimPrefix(rule, "allow")
		}
		d.add(a.right.domain, append([]string{"# It asks for this, and does without."}, rules...)...)
	case Withheld, Forbidden:
	}
	return Right{a.right.String(), a.outcome, rules, a.examples, a.why, a.instead}
}
