package treble

import (
	"slices"
	"strconv"
	"strings"

	"github.com/seinit/seinit/internal/config/domain"
	"github.com/seinit/seinit/property/contexts"
	"github.com/seinit/seinit/selinux/policydb"
	"github.com/seinit/seinit/textfile"
)

// These variables of a device's makefiles relax the namespace of its properties.
const (
	ShippingLevel   = "PRODUCT_SHIPPING_API_LEVEL"
	BrokenNamespace = "BUILD_BROKEN_VENDOR_PROPERTY_NAMESPACE"
)

// The API levels at which the namespace became stricter.
const (
	android10 = 29
	android11 = 30
)

var vendorPrefixes = []string{
	"vendor.", "odm.", "ro.vendor.", "ro.odm.", "persist.vendor.", "persist.odm.", "ro.boot.", "ro.hardware.",
	"init.svc.vendor.", "init.svc.odm.", "ctl.vendor.", "ctl.odm.",
	"ctl.start$vendor.", "ctl.start$odm.", "ctl.stop$vendor.", "ctl.stop$odm.",
}

func hasAnyPrefix(s string, prefixes ...string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(s, prefix) })
}

// CheckNamespace holds the rules of a vendor's property_contexts to the names that a vendor may use.
// The settings may hold ShippingLevel and BrokenNamespace; a device with no level is a new one.
func CheckNamespace(p *policydb.Policy, rules []contexts.Rule, settings map[string]string) textfile.Problems {
	level, err := strconv.Atoi(settings[ShippingLevel])
	if err != nil {
		level = android11 + 1
	}
	if level < android10 || releaseOf(p) < 10 {
		return nil
	}
	var problems textfile.Problems
	// Before Android 12 the build lets these pass, and only the vendor test suite refuses them.
	report := problems.Errorf
	if releaseOf(p) < 12 || settings[BrokenNamespace] == "true" {
		report = problems.Warnf
	}
	for _, rule := range rules {
		oldCamera := level <= android11 && strings.HasPrefix(rule.Name, "persist.camera.")
		if !hasAnyPrefix(rule.Name, vendorPrefixes...) && !oldCamera {
			report(rule.Pos, "%s is outside a vendor's namespace: start it with vendor., ro.vendor. or persist.vendor.",
				rule.Name)
		}
		if name := domain.Type(rule.Context); level >= android11 && !hasAnyPrefix(name, "vendor_", "odm_") {
			report(rule.Pos, "type %s is outside a vendor's namespace: start it with vendor_ or odm_", name)
		}
	}
	return problems
}

// SharedProperties returns the property types that both the platform and the vendor own, where that is refused.
func SharedProperties(p *policydb.Policy) []string {
	if releaseOf(p) < 12 {
		return nil
	}
	return slices.DeleteFunc(p.TypesOf("system_property_type"), func(name string) bool {
		return !p.HasAttribute(name, "vendor_property_type")
	})
}
