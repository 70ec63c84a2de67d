package why

import (
	"maps"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/host/internal/te"
	"github.com/seinit/seinit/selinux/policydb"
)

// This file says what is done where no rule is the answer.

// stepsForCause is the advice for the causes that no allow rule ends.
func (g *group) stepsForCause(f Finding) []string {
	var steps []string
	for _, name := range slices.Sorted(maps.Keys(g.cause.booleans)) {
		value := "off"
		if g.cause.booleans[name] {
			value = "on"
		}
		steps = append(steps, "setsebool "+name+" "+value)
	}
	source, object := strings.Split(g.first.Source, ":"), strings.Split(g.first.Target, ":")
	switch f.Cause {
	case policydb.CauseConstraint:
		steps = append(steps, "no allow rule overrides a constraint: "+
			"change one of the two contexts, or give a type an attribute that it exempts",
			"source "+g.first.Source+", target "+g.first.Target)
	case policydb.CauseRole:
		steps = append(steps, "allow "+source[1]+" "+object[1]+";")
	case policydb.CauseBounds:
		steps = append(steps, "allow the bounding type the same access")
	case policydb.CauseUndeclared:
		steps = append(steps, "declare it in security_classes and access_vectors, then: "+
			macro.Allow(f.Source, f.Target, f.Class, f.Perms))
	}
	return steps
}

// judge adds what speaks against a plain rule, and else that rule.
func (a *adviser) judge(f *Finding, g *group) {
	var forbidding []*te.Rule
	for _, access := range accesses(f.Source, f.Target, f.Class, f.Perms...) {
		for _, rule := range g.forbidding(a.facts.rules, access) {
			forbidding, _ = addTo(forbidding, rule, -1)
		}
	}
	for _, rule := range forbidding {
		f.Neverallows, _ = addTo(f.Neverallows, Neverallow{rule.Pos(), rule.String()}, -1)
	}
	risk, unmet := g.cause.risk, a.unmet[g]
	switch {
	case risk.Kind != "":
		f.Warning, f.Steps = string(risk.Kind)+": "+risk.Why, append(f.Steps, risk.Instead)
		if risk.Harmless {
			f.Steps = append(f.Steps, silence(f))
		}
	case unmet != nil:
		for _, p := range a.proposals(unmet[0]) {
			if reason := a.refusal(unmet[0], p); reason != "" {
				f.Why, _ = addTo(f.Why, "a fix did not build: "+reason, -1)
			}
		}
		f.Steps = append(f.Steps, a.instead(unmet[0]), silence(f))
	case forbidding != nil:
	case f.Cause == policydb.CauseMissingRule || f.Cause == causeIoctl || f.Cause == causeNetlink:
		f.Rule = a.plainRule(f, g)
	}
	if len(f.TE) > 0 && a.isSandboxed(f.Source) {
		f.Steps = append(f.Steps, "a rule for "+f.Source+" holds for every app that a user installs: "+
			"rather change the app, or give it a domain of its own in seapp_contexts")
	}
}

func (a *adviser) isSandboxed(domain string) bool {
	return a.policy.HasAttribute(domain, "untrusted_app_all") || a.policy.HasAttribute(domain, "isolated_app_all")
}

func silence(f *Finding) string {
	rule := "dontaudit" + strings.TrimPrefix(macro.Allow(f.Source, f.Target, f.Class, f.Perms), "allow")
	return "if the program works without it, nothing is needed, and this ends the message: " + rule
}

// instead says how the work is done that the policy forbids to this domain.
func (a *adviser) instead(n need) string {
	targetIs := func(attribute string) bool { return slices.Contains(a.rules.Attributes(n.target), attribute) }
	isVendor := a.isVendor(n.source)
	switch {
	case !n.cause.needsRule:
		return "no rule: the program must do without this command"
	case !isVendor && n.target == "system_file":
		return "no rule: the system's files keep their label, so the program must do without this"
	case a.policy.HasAttribute(n.source, "appdomain") && n.source != "shell":
		return "another domain: an app asks a system service for this, and does not do it itself"
	case n.target == "socket_device":
		return "another domain: init makes the socket, if the service has a socket line; give it a label of its own"
	case isVendor && targetIs("core_data_file_type"):
		return "another place: a vendor's process keeps its files under /data/vendor, with a label of their own"
	case isVendor && targetIs("system_file_type"):
		return "another file: a vendor's process uses its own copy, under /vendor"
	case isVendor && targetIs("property_type"):
		return "another name: a vendor's process uses properties that start with vendor., ro.vendor. or persist.vendor."
	case a.isSplit() && !isVendor && (targetIs("vendor_file_type") || strings.HasPrefix(n.target, "vendor_")):
		return "another domain: the platform reaches what is the vendor's through a HAL"
	}
	if others := a.domainsThatMay(n); others != nil {
		return "another domain: leave this to one that may do it, such as " + strings.Join(others, ", ")
	}
	return "no rule: no domain does this, so the program must do without it"
}

func (a *adviser) domainsThatMay(n need) []string {
	const most = 4
	var found []string
	for _, other := range a.policy.TypesOf("domain") {
		target := n.target
		if target == n.source {
			target = other
		}
		denied := func(access macro.Access) bool { return !a.allows(access) }
		if len(found) < most && !slices.ContainsFunc(accesses(other, target, n.class, n.perms...), denied) {
			found = append(found, other)
		}
	}
	return found
}
