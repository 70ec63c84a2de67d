package why

import (
	"regexp"
	"slices"
	"strings"

	"github.com/seinit/seinit/host/internal/denial"
	"github.com/seinit/seinit/host/internal/macro"
	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/internal/config/layout"
)

// This file labels what goes by a name: properties and binder services.

var (
	plainName      = regexp.MustCompile(`^[\w.:@/$-]+$`)
	vendorProperty = regexp.MustCompile(`^(ro\.|persist\.|ctl\.(start\$|stop\$)?)?(vendor|odm)\.`)
)

// forProperty lists the fixes for a property that has a fallback type.
func (a *adviser) forProperty(n need) []proposal {
	if a.properties != nil && n.name != "" {
		typ := domain.Type(a.properties.Lookup(n.name).Context)
		if typ != "" && !mayNeedLabel(typ) {
			return []proposal{a.alreadyLabelled(n, typ, layout.PropertyContexts, "boot with this policy")}
		}
	}
	if proposals, ok := a.claimed(n); ok {
		return proposals
	}
	owner, name := "system", propertyStem(n)
	var steps []string
	switch {
	case !a.isSplit():
	case n.target == "vendor_default_prop" || vendorProperty.MatchString(n.name):
		owner, name = "vendor", "vendor_"+name
	case a.isVendor(n.source) && n.name != "":
		steps = []string{"a vendor's policy may label only names that start with vendor., ro.vendor. or " +
			"persist.vendor.: rename the property, or put the type and its label into the platform's public policy"}
	}
	var proposals []proposal
	// Each scope lets more domains in than the one before.
	for _, scope := range []string{"internal", "restricted", "public"} {
		keptOut := func(other need) bool {
			same := other.group == n.group || n.name != "" && other.name == n.name
			return same && a.keepsOut(other, owner, scope)
		}
		if slices.ContainsFunc(a.all, keptOut) {
			continue
		}
		attributes := []string{"property_type", owner + "_property_type", owner + "_" + scope + "_property_type"}
		if a.policy.HasAttribute(n.target, "public_prop") {
			attributes = append(attributes, "public_prop") // whoever could read it still can
		}
		typ, types := a.typeFor(n, name+"_prop", attributes...)
		if call, ok := a.book.Call(owner+"_"+scope+"_prop", typ); ok && len(types) == 1 {
			types[0].declaration = call.Text
		}
		p := nameEntry(layout.PropertyContexts, n.name, typ)
		p.types, p.steps = types, append(p.steps, steps...)
		proposals = append(proposals, a.relabel(n, p, typ))
	}
	if !n.asks("set") {
		proposals = append(proposals, proposal{wanted: n.on(n.target)})
	}
	return proposals
}

// keepsOut reports whether a scope shuts out a domain of the other partition. The neverallows that see to this
// come with the macro that declares the type, so the policy does not hold them yet.
func (a *adviser) keepsOut(n need, owner, scope string) bool {
	isStranger := a.isSplit() && a.isVendor(n.source) != (owner == "vendor")
	return isStranger && (scope == "internal" || scope == "restricted" && n.asks("set"))
}

// propertyStem is the word that tells a property from others: "led" in ro.vendor.led.on.
func propertyStem(n need) string {
	if strings.HasPrefix(n.name, "ctl.") {
		return macro.Identifier(n.name)
	}
	for word := range strings.SplitSeq(n.name, ".") {
		if !slices.Contains([]string{"", "persist", "ro", "vendor", "odm"}, word) {
			return macro.Identifier(word)
		}
	}
	return n.source
}

// nameEntry returns the line of a context file for a name, or the step that writes it.
func nameEntry(file, name, typ string) proposal {
	if plainName.MatchString(name) {
		return proposal{labels: []Label{{file, name + " " + contextOf(typ)}}}
	}
	known := "the log does not have the name"
	if name != "" {
		known = "the name is " + denial.Readable(name)
	}
	return proposal{steps: []string{known + "; add this to " + file + ": NAME " + contextOf(typ)}}
}

// serviceKinds gives, by fallback label, the context file and the attribute of a binder service's own label.
var serviceKinds = map[string]struct{ file, suffix, attribute string }{
	"default_android_service":    {"service_contexts", "_service", "service_manager_type"},
	"default_android_hwservice":  {"hwservice_contexts", "_hwservice", "hwservice_manager_type"},
	"default_android_vndservice": {"vndservice_contexts", "_vndservice", "vndservice_manager_type"},
}

// forService lists the fixes for a binder service that has a fallback type.
func (a *adviser) forService(n need) []proposal {
	kind := serviceKinds[n.target]
	word, _, isInstance := strings.Cut(n.name, "/")
	var sibling string // the type of another instance of the same interface
	for _, line := range a.contextFile(kind.file).Lines() {
		words := strings.Fields(line)
		switch {
		case len(words) < 2 || domain.Type(words[1]) == n.target:
		case words[0] == n.name:
			labelled := n
			labelled.target = domain.Type(words[1])
			known := a.alreadyLabelled(n, labelled.target, kind.file, "boot with this policy")
			return append([]proposal{known}, a.forHAL(labelled)...)
		case isInstance && strings.HasPrefix(words[0], word+"/"):
			sibling = domain.Type(words[1])
		}
	}
	if proposals, ok := a.claimed(n); ok {
		return proposals
	}
	if sibling != "" && len(a.lacking(n, sibling)) == 0 {
		return []proposal{a.relabel(n, nameEntry(kind.file, n.name, sibling), sibling)}
	}
	// The last word of vendor.acme.IThing/default is the one that tells it from others.
	if last := word[strings.LastIndexAny(word, ".:")+1:]; strings.HasPrefix(last, "I") {
		word = last[1:]
	}
	if word == "" {
		word = n.source
	}
	attributes := []string{kind.attribute}
	if n.target == "default_android_service" && (a.isVendor(n.source) || strings.HasPrefix(n.name, "vendor.")) {
		attributes = append(attributes, "hal_service_type")
	}
	typ, types := a.typeFor(n, macro.Identifier(word)+kind.suffix, attributes...)
	p := nameEntry(kind.file, n.name, typ)
	p.types = types
	return []proposal{a.relabel(n, p, typ)}
}
