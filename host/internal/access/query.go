package access

import (
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/selinux/policydb"
)

// Answer is the verdict on all the permissions of a query. It allows only if each of them does.
type Answer struct {
	policydb.Verdict
	// Source and Target are the contexts that were asked about.
	Source string       `json:"source"`
	Target string       `json:"target"`
	Perms  []PermAnswer `json:"permissions"`
}

// PermAnswer is the verdict on one permission.
type PermAnswer struct {
	Perm string `json:"permission"`
	policydb.Verdict
}

// causeNumber is the cause of a verdict on an ioctl command or a netlink message type.
const causeNumber policydb.Cause = "number"

// wanted is one permission of a query, with the number that refines it, if any.
type wanted struct {
	perm      string
	number    uint16
	hasNumber bool
}

// Query computes what the kernel would answer. The source and target are contexts or types. The words are
// permissions, and a number among them refines the ioctl or nlmsg before it. Every error is a mistake in the query.
func Query(p *policydb.Policy, source, target, class string, words []string) (a Answer, err error) {
	a.Source, err = contextOf(p, source)
	if err != nil {
		return a, err
	}
	a.Target, err = targetContext(p, a.Source, target)
	if err != nil {
		return a, err
	}
	perms, err := parseWanted(words)
	if err != nil {
		return a, err
	}
	a.Allowed = true
	for _, w := range perms {
		if err := checkDeclared(p, class, w.perm); err != nil {
			return a, err
		}
		one, err := w.check(p, a.Source, a.Target, class)
		if err != nil {
			return a, err
		}
		a.Perms = append(a.Perms, one)
		a.Allowed, a.Permissive = a.Allowed && one.Allowed, one.Permissive
	}
	for _, one := range a.Perms {
		if one.Allowed == a.Allowed {
			a.Audited = a.Audited || one.Audited
			a.Reasons = append(a.Reasons, one.Reasons...)
		}
	}
	return a, nil
}

func contextOf(p *policydb.Policy, text string) (string, error) {
	if strings.Contains(text, ":") {
		return text, explain(p.CheckContext(text))
	}
	context, err := p.DefaultContext(text)
	return context, explain(err)
}

// targetContext gives a bare type the source's user, and a domain its role too, if the policy allows that.
// Otherwise a constraint would deny the access for a difference that the question never named.
func targetContext(p *policydb.Policy, source, target string) (string, error) {
	if target == "self" {
		return source, nil
	}
	context, err := contextOf(p, target)
	if err != nil || context == target {
		return context, err
	}
	const user, role = 0, 1
	from, fields := strings.Split(source, ":"), strings.Split(context, ":")
	fields[user] = from[user]
	if fields[role] != "object_r" && from[role] != "object_r" {
		fields[role] = from[role]
	}
	if alike := strings.Join(fields, ":"); p.CheckContext(alike) == nil {
		return alike, nil
	}
	return context, nil
}

// parseWanted takes permissions as a rule, a log or sesearch has them: "{ read open }", "read,open", "ioctl=0x5401".
func parseWanted(words []string) ([]wanted, error) {
	separates := func(r rune) bool { return unicode.IsSpace(r) || strings.ContainsRune("{},=", r) }
	var perms []wanted
	for word := range strings.FieldsFuncSeq(strings.Join(words, " "), separates) {
		if word[0] < '0' || word[0] > '9' {
			perms = append(perms, wanted{perm: word})
			continue
		}
		number, err := parseNumber(word)
		if err != nil {
			return nil, err
		}
		last := len(perms) - 1
		if last < 0 || perms[last].perm != "ioctl" && perms[last].perm != "nlmsg" {
			return nil, fmt.Errorf("the number %s must follow the permission ioctl or nlmsg", word)
		}
		refined := wanted{perms[last].perm, number, true}
		if perms[last].hasNumber {
			perms = append(perms, refined)
		} else {
			perms[last] = refined
		}
	}
	if len(perms) == 0 {
		return nil, errors.New("name a permission")
	}
	return perms, nil
}

func checkDeclared(p *policydb.Policy, class, perm string) error {
	classes := p.Classes()
	c, err := classID(classes, class)
	if err == nil {
		err = checkPerms(classes[c:c+1], []string{perm})
	}
	if err != nil && p.AllowsUnknown() {
		return fmt.Errorf("%w (this policy allows whatever it does not declare)", err)
	}
	return err
}

func (w wanted) check(p *policydb.Policy, source, target, class string) (PermAnswer, error) {
	v, err := p.Check(source, target, class, w.perm)
	if err != nil || !w.hasNumber {
		return PermAnswer{w.perm, v}, err
	}
	name := fmt.Sprintf("%s 0x%04x", w.perm, w.number)
	passes := p.AllowsIoctl
	if w.perm == "nlmsg" {
		passes = p.AllowsNetlinkMessage
	}
	passed, err := passes(source, target, class, w.number)
	if err != nil {
		return PermAnswer{}, err
	}
	about := Filter{
		Source: domain.Type(source), Target: domain.Type(target), Classes: []string{class}, Perms: []string{w.perm},
		Kinds: []policydb.RuleKind{policydb.DontAudit}, Enabled: true,
	}
	if v.Allowed && !passed {
		// Only the number is denied. A dontaudit rule for the whole permission covers that too.
		dontaudit, err := Search(p, about)
		if err != nil {
			return PermAnswer{}, err
		}
		v = policydb.Verdict{Permissive: v.Permissive, Audited: len(dontaudit) == 0}
	}
	about.Kinds = []policydb.RuleKind{policydb.AllowXperm, policydb.AuditAllowXperm, policydb.DontAuditXperm}
	about.Numbers = []string{fmt.Sprint(w.number)}
	listing, err := Search(p, about)
	return PermAnswer{name, refine(v, name, passed, listing)}, err
}

// refine turns the verdict on a permission into that on one of its numbers, given the rules that list the number.
func refine(v policydb.Verdict, name string, passed bool, listing []Rule) policydb.Verdict {
	var allowing []policydb.Reason
	audited, silenced := false, false
	for _, r := range listing {
		switch r.Kind {
		case policydb.AllowXperm:
			allowing = append(allowing, policydb.Reason{Cause: causeNumber, Text: r.String()})
		case policydb.AuditAllowXperm:
			audited = true
		default:
			silenced = true
		}
	}
	because := func(text string) { v.Reasons = append(v.Reasons, policydb.Reason{Cause: causeNumber, Text: text}) }
	switch {
	case !passed:
		because("no allowxperm rule lists " + name)
	case v.Allowed && len(allowing) == 0:
		because("no allowxperm rule limits the numbers")
	case v.Allowed:
		v.Audited, v.Reasons = v.Audited && audited, append(v.Reasons, allowing...)
	}
	if !v.Allowed && silenced {
		v.Audited = false
	}
	return v
}
